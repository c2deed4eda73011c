# From magv/ibp-benchmark.
name: box1l
loop_momenta: [l]
external_momenta: [p1, p2, p3]
invariants: [m2, s12, s23]
scalar_products: {p1*p1: '0', p2*p2: '0', p3*p3: '0', p1*p2: s12/2, p1*p3: -s12/2-s23/2, p2*p3: s23/2}
propagators: [(l)^2-m2, (l+p1)^2-m2, (l+p1+p2)^2-m2, (l-p3)^2-m2]
top_sector: [1, 1, 1, 1]
targets:
- {r: 10, s: 6, dots: 6}
