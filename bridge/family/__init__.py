"""From a `Job` to its `Family`: sectors, symmetries, and the generators of M1 in Baikov variables.

The integrals are eq. (2.1) of arXiv:1908.04301, and their Baikov representation is its eq. (2.2).
"""
