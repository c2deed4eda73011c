# A three-loop propagator of a static quark.
name: hqet_3l
loop_momenta: [l1, l2, l3]
external_momenta: [v]
invariants: [w]
scalar_products: {v*v: 1}
propagators: [-2*l1*v-2*w, -2*l2*v-2*w, -2*l3*v-2*w, -l1^2, -l2^2, -(l1-l2)^2, -(l1-l3)^2, -(l2-l3)^2, -l3^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 0]
targets:
- {s: 3, dots: 2}
