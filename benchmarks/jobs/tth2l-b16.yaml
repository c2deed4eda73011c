# From magv/ibp-benchmark.
name: tth2l_b16
loop_momenta: [l1, l2]
external_momenta: [q1, q2, p1, p2]
invariants: [mt2, mh2, x12, x23, x35, x41, x54]
scalar_products: {p1*p1: mt2, p1*p2: mh2/2 - mt2 + x12/2 - x35/2 - x54/2, p1*q1: x12/2 + x23/2 - x54/2, p1*q2: -x23/2,
  p2*p2: mt2, p2*q1: -x41/2, p2*q2: x12/2 - x35/2 + x41/2, q1*q1: '0', q1*q2: x12/2, q2*q2: '0'}
propagators: [(l1)^2, (l1-q1)^2, (l2)^2-mt2, (l1+p2-q1)^2-mt2, (l1-l2+q2)^2-mt2, (l1-p1+q2)^2-mt2, (l2-p1)^2, (l2-q2)^2-mt2,
  (l1+q2)^2, (l2+q1)^2, (l2+p2)^2]
top_sector: [1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
targets:
- {r: 7, s: 1, dots: 1}
