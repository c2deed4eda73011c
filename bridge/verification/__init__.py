"""A second method that rechecks stored results: Laporta's, in momentum space, at one point."""

from ibpbridge.verification.comparison import Undecided, WrongResult
from ibpbridge.verification.laporta import warm_up
from ibpbridge.verification.recheck import self_check, verify

__all__ = ["Undecided", "WrongResult", "self_check", "verify", "warm_up"]
