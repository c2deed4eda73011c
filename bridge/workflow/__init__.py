"""From a `Request` to a graph of steps that any scheduler can run, and whose records `Result` opens.

The graph takes the place of the Petri net in section 4 of arXiv:1908.04301.
"""
