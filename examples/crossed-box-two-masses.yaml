# A crossed box with two internal masses: the family xbox2l2m of magv/ibp-benchmark.
name: xbox
loop_momenta: [l1, l2]
external_momenta: [p1, p2, q2]
invariants: [s, t, ma2, mb2]
scalar_products: {p1*p1: '0', p1*p2: s/2, p1*q2: -t/2, p2*p2: '0', p2*q2: -ma2/2 + s/2 + t/2, q2*q2: '0'}
propagators: [(l1)^2, (l2)^2, (q2-l1)^2, (p1-l2)^2, (p1+p2-q2+l1)^2-ma2, (p1+p2-q2+l1-l2)^2-ma2, (p1-q2+l1-l2)^2-mb2,
  (l1-p1)^2, (l2-q2-p2)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 0, 0]
targets:
- [1, 1, 1, 1, 1, 1, 1, -2, 0]
