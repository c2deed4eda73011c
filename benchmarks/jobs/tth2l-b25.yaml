# From magv/ibp-benchmark.
name: tth2l_b25
loop_momenta: [l1, l2]
external_momenta: [q1, q2, p1, p2]
invariants: [mt2, lam]
scalar_products: {p1*p1: mt2, p1*p2: (mt2*12/23)/2 - mt2 + (mt2*(397/45))/2 - (mt2*(149/60))/2 - (mt2*(768/329))/2,
  p1*q1: (mt2*(397/45))/2 + (mt2*(-79/24+2897/2856*lam))/2 - (mt2*(768/329))/2, p1*q2: -(mt2*(-79/24+2897/2856*lam))/2,
  p2*p2: mt2, p2*q1: -(mt2*(-306/79+4003/3950*lam))/2, p2*q2: (mt2*(397/45))/2 - (mt2*(149/60))/2 + (mt2*(-306/79+4003/3950*lam))/2,
  q1*q1: '0', q1*q2: (mt2*(397/45))/2, q2*q2: '0'}
propagators: [(l1)^2, (l1-p1-p2)^2, (l1-q1)^2, (l1-q1-q2)^2, (l2)^2-mt2, (l1-p1)^2-mt2, (l1+l2-p1-p2)^2-mt2, (l1+l2-q1-q2)^2-mt2,
  (l2-q1)^2, (l2-q2)^2, (l2-p1)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0]
targets:
- {r: 9, s: 1, dots: 1}
