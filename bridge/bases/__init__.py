"""From a `Result` to its product with a change of basis, and from differential equations to an alphabet.

See section 5 of arXiv:1908.04301, and arXiv:1304.1806 for the canonical form.
"""
