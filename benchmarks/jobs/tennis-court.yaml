# Planar three-loop four-point scattering.
name: tennis_court
loop_momenta: [l1, l2, l3]
external_momenta: [p1, p2, p3]
invariants: [s, t]
scalar_products: {p1*p1: '0', p2*p2: '0', p3*p3: '0', p1*p2: s/2, p2*p3: t/2, p1*p3: -(s+t)/2}
propagators: [(-l1-l2-p2-p3)^2, (l1+l2+p1+p2+p3)^2, (-l1-l2-p3)^2, (l1+l3)^2, (l1)^2, (l2-l3+p1+p2+p3)^2, (-l2-p3)^2,
  (l2-l3)^2, (l2)^2, (l3)^2, (l1-l2)^2, (l1-p1)^2, (l1-p2)^2, (l3-p1)^2, (l3-p2)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
targets:
- {s: 4, dots: 0, top_sector_only: true}
