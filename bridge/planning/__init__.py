"""Seeding, trimming and the choice of masters."""
