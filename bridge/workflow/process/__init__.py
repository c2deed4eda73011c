"""From a `Process` to a `Layout` and its traces.

Each family that is no image of another is planned as an ordinary one. Its traces are then repeated at the
invariants of each copy, and multiplied by the partial fractions and by the relations among the masters.
Rows that lie in one copy are interpolated in the base's invariants: see `crossing_steps`.
"""
