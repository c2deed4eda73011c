"""The ways to fail: the command line exits 2 on an `InputError` and 1 on a `ReductionError`."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class ReductionError(RuntimeError):
    """Good input that could not be taken to a complete, checked result."""


class Unlucky(ReductionError):
    """A point, a prime or a set of seeds was special. The stage that chose it tries others."""
