# A three-loop banana with four masses.
name: banana_3l
loop_momenta: [l1, l2, l3]
external_momenta: [p1]
invariants: [s, ma, mb, mc, md]
scalar_products: {p1*p1: s}
propagators: [(-l1-l2-l3+p1)^2-ma, (l1)^2-mb, (l2)^2-mc, (l3)^2-md, (l1-l2)^2, (l1-l3)^2, (l1-p1)^2, (l2-l3)^2,
  (l2-p1)^2]
top_sector: [1, 1, 1, 1, 0, 0, 0, 0, 0]
targets:
- {s: 0, dots: 3, top_sector_only: true}
