"""From a stored table to partial fractions over its own denominators.

With a symbol q_i for the inverse of each denominator D_i, a coefficient is a polynomial. Its partial
fractions are its normal form modulo the ideal of all q_i D_i - 1 (arXiv:2101.08283; see arXiv:2008.13194).
"""
