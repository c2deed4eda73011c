"""From a `BlackBox` modulo primes to one exact `Coefficient` for each of its outputs.

It takes the place of appendix A of arXiv:1908.04301.
"""
