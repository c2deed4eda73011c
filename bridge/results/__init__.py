"""Finished reductions."""
