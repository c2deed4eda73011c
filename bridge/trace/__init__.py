"""From trimmed systems to a `Trace`: the operations of their elimination, to replay at any point.

The elimination is that of section 2.2 of arXiv:1908.04301.
"""
