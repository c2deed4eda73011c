# A non-planar four-loop massless propagator.
name: propagator_4l
loop_momenta: [l1, l2, l3, l4]
external_momenta: [p1]
invariants: [s]
scalar_products: {p1*p1: s}
propagators: [(l1+l2+l3+l4)^2, (l1+l2+l3+l4+p1)^2, (-l2-l4)^2, (-l1-l3)^2, (-l2-l3-p1)^2, (l2+p1)^2, (l2)^2, (l3)^2,
  (-l1-l4)^2, (l4)^2, (l1)^2, (l1-l2)^2, (l1-p1)^2, (l2-l3)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0]
targets:
- {s: 2, dots: 0, top_sector_only: true}
