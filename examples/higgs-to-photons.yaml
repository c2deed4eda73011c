# Higgs to two photons through a quark loop: the form factor of docs/tutorial.md.
name: tri
loop_momenta: [l]
external_momenta: [p1, p2]
invariants: [s, msq]
scalar_products: {p1^2: 0, p2^2: 0, (p1+p2)^2: s}
propagators: [l^2-msq, (l+p1)^2-msq, (l-p2)^2-msq]
top_sector: [1, 1, 1]
amplitudes:
  - name: A
    terms:
      - {integral: [1, 1, 1], coefficient: 4*msq/(d-2) - s/2}
      - {integral: [0, 1, 1], coefficient: (6-d)/(d-2)}
      - {integral: [-1, 1, 1], coefficient: 4/((d-2)*s)}
      - {integral: [1, 0, 0], coefficient: 4/((d-2)*s)}
      - {integral: [0, 1, 0], coefficient: -4/((d-2)*s)}
      - {integral: [0, 0, 1], coefficient: -4/((d-2)*s)}
