"""Arithmetic that knows no integrals: primes, rational functions, factoring and elimination.

In go numbers, polynomials and sparse rows; out come residues, factors and echelon forms.
"""
