"""A second method: from a request and its `Result` to a verdict.

It is Laporta's (hep-ph/0102033), in momentum space at one point, and shares no code with planning or traces.
"""

from ibpbridge.verification.ahead import Eliminated, conclude, confirm, eliminate
from ibpbridge.verification.comparison import Undecided, WrongResult
from ibpbridge.verification.laporta import warm_up
from ibpbridge.verification.process import self_check, verify

__all__ = [
    "Eliminated",
    "Undecided",
    "WrongResult",
    "conclude",
    "confirm",
    "eliminate",
    "self_check",
    "verify",
    "warm_up",
]
