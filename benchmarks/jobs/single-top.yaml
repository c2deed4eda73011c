# Topo4 of the first Kira paper, with its fixed mass ratio.
name: single_top
loop_momenta: [l1, l2]
external_momenta: [p1, p2, p3]
invariants: [s, t, msq]
scalar_products: {p1*p1: '0', p2*p2: '0', p3*p3: '0', p1*p2: s/2, p2*p3: -t/2, p1*p3: (s+t-msq)/2}
propagators: [l1^2, l2^2, (p1-l1)^2, (p2-l2)^2, (p1+p2-p3-l1)^2-msq, (p1-l1+l2)^2, (p1-p3-l1+l2)^2-3/14*msq, (l1-p3)^2,
  (l2-p1-p2)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 0, 0]
targets:
- {s: 4, dots: 0}
