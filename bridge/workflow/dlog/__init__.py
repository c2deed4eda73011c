"""From a `Job` to a basis of dlog integrals with constant leading singularities.

See section 5.1 of arXiv:1908.04301. The search runs reductions of its own.
"""

from ibpbridge.workflow.dlog.search import DlogBasis, find_basis

__all__ = ["DlogBasis", "find_basis"]
