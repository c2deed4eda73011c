"""From a family and its targets to masters, spanning cuts, and the `CutSystem` of each block.

All of it is learnt at one point modulo a prime. See section 2.2 of arXiv:1908.04301.
"""
