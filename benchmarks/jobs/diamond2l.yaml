# From magv/ibp-benchmark.
name: diamond2l
loop_momenta: [l1, l2]
external_momenta: [q]
invariants: [s, ma2, mb2]
scalar_products: {q*q: s}
propagators: [(l1-l2)^2, (l1)^2-ma2, (l2)^2-ma2, (l1+q)^2-mb2, (l2+q)^2-mb2]
top_sector: [1, 1, 1, 1, 1]
targets:
- {r: 8, s: 3, dots: 3}
