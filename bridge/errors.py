"""The ways to fail: the command line exits 2 on an `InputError` and 1 on a `ReductionError`."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause.

    Examples:
        >>> import ibpbridge
        >>> ibpbridge.load_job("missing.yaml")
        Traceback (most recent call last):
        ibpbridge.errors.InputError: ...missing.yaml...
    """


class ReductionError(RuntimeError):
    """Good input that could not be taken to a complete, checked result.

    Examples:
        >>> import ibpbridge
        >>> import os
        >>> _ = ibpbridge.reduce("examples/box.yaml", "runs/box", workers=1, quiet=True)
        >>> os.remove("runs/box/steps/Check")
        >>> ibpbridge.open_result("runs/box")
        Traceback (most recent call last):
        ibpbridge.errors.ReductionError: the run in runs/box is not complete...
    """


class Unlucky(ReductionError):
    """A point, a prime or a set of seeds was special. The stage that chose it tries others."""
