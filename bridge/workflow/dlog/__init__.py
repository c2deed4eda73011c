"""The search for a basis of dlog integrals with constant leading singularities."""

from ibpbridge.workflow.dlog.search import DlogBasis, find_basis

__all__ = ["DlogBasis", "find_basis"]
