# A non-planar three-loop form factor of a massive quark on shell.
name: heavy_form_factor
loop_momenta: [l1, l2, l3]
external_momenta: [p1, p2]
invariants: [s, msq]
scalar_products: {p1*p1: msq, p2*p2: msq, (p1+p2)^2: s}
propagators: [(l1+p1)^2-msq, (l2+p1)^2-msq, (l3+p1)^2-msq, (l3-p2)^2-msq, (l2-p2)^2-msq, (l2-l1-p2)^2-msq, l1^2, (l1-l2)^2, (l2-l3)^2, l2^2, l3^2, (l1-l3)^2]
top_sector: [1, 1, 1, 1, 1, 1, 1, 1, 1, 0, 0, 0]
targets:
- {s: 3, dots: 0, top_sector_only: true}
