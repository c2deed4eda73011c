# A sum over three two-loop families for massless 2 -> 2 scattering, as FORM printed it.
# planarSwapped is planar with p2 and p3 exchanged, so only two families are planned.
name: scattering
loop_momenta: [l1, l2]
external_momenta: [p1, p2, p3]
invariants: [s, t]
scalar_products: {p1^2: 0, p2^2: 0, p3^2: 0, (p1+p2)^2: s, (p2+p3)^2: t, (p1+p3)^2: -s-t}
families:
  - name: planar
    propagators: [l1^2, (l1-p1)^2, (l1-p1-p2)^2, (l2+p1+p2)^2, (l2+p1+p2+p3)^2, l2^2, (l1+l2)^2,
                  (l1-p1-p2-p3)^2, (l2+p1)^2]
    top_sector: [1, 1, 1, 1, 1, 1, 1, 0, 0]
  - name: planarSwapped
    propagators: [l1^2, (l1-p1)^2, (l1-p1-p3)^2, (l2+p1+p3)^2, (l2+p1+p2+p3)^2, l2^2, (l1+l2)^2,
                  (l1-p1-p2-p3)^2, (l2+p1)^2]
    top_sector: [1, 1, 1, 1, 1, 1, 1, 0, 0]
  - name: crossed
    propagators: [l1^2, (l1-p1)^2, (l1-p1-p2)^2, l2^2, (l2-p1-p2-p3)^2, (l1-l2)^2, (l1-l2+p3)^2,
                  (l1-p1-p2-p3)^2, (l2-p1)^2]
    top_sector: [1, 1, 1, 1, 1, 1, 1, 0, 0]
amplitudes:
  - {name: M, file: two-loop-amplitude.out, symbols: {ep: eps}}
