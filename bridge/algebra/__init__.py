"""Exact and modular arithmetic."""
