"""The names that Kira gives to the sums among its preferred masters."""

import re

SUM_HEAD = "BASISLC"


def sum_name(number: int) -> str:
    """Kira's name for a file's sum, counted from 1."""
    return f"{SUM_HEAD}[{number}]"


def is_sum_name(name: str) -> bool:
    """Whether `sum_name` gives this name."""
    return bool(re.fullmatch(rf"{SUM_HEAD}\[[0-9]+\]", name))
