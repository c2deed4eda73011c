# Three-loop post-Minkowskian scattering.
name: gravity_3l
loop_momenta: [l1, l2, l3]
external_momenta: [p1, p2, p3]
invariants: [y, qsq]
scalar_products: {p1*p1: '1', p2*p2: '1', p1*p2: y, p1*p3: '0', p2*p3: '0', p3*p3: qsq}
propagators: [l1*p1, l2*p1, l3*p2, l1^2, (l1-p3)^2, (l1-l2)^2, l2^2, (l2-p3)^2, (l2-l3)^2, l3^2, (l3-p3)^2, l1*p2,
  l2*p2, l3*p1, (l1-l3)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0]
cut: [1, 2, 3]
targets:
- {s: 4, dots: 0, top_sector_only: true}
