# A three-loop on-shell propagator with three crossed photons, as for g-2.
name: on_shell_3l
loop_momenta: [l1, l2, l3]
external_momenta: [p]
invariants: [msq]
scalar_products: {p*p: msq}
propagators: [l1^2, l2^2, l3^2, (l1+p)^2-msq, (l1+l2+p)^2-msq, (l1+l2+l3+p)^2-msq, (l2+l3+p)^2-msq, (l3+p)^2-msq, (l1-l3)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 0]
targets:
- {s: 3, dots: 2}
