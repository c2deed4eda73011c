# A fully massive four-loop vacuum diagram.
name: vacuum_4l
loop_momenta: [l1, l2, l3, l4]
external_momenta: []
invariants: [msq]
scalar_products: {}
propagators: [(l1+l2+l3+l4)^2-msq, (-l1-l3)^2-msq, (-l2-l4)^2-msq, (-l1-l2)^2-msq, (l1)^2-msq, (l2)^2-msq, (-l3-l4)^2-msq,
  (l3)^2-msq, (l4)^2-msq, (l1-l4)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 1, 0]
targets:
- {s: 1, dots: 2, top_sector_only: true}
