"""Module intersection: from the generators of M1 on a cut to the `Vectors` that raise no index.

One interface has two engines. See section 2.1 of arXiv:1908.04301.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ibpbridge import lazy
from ibpbridge.errors import InputError

if TYPE_CHECKING:
    from ibpbridge.intersection.interface import Engine

INSTALL_SINGULAR = "apt-get install --no-install-recommends singular-ui singular-data singular-modules"


def choose(name: str) -> str:
    """The engine that "auto", "singular" or "flint" means on this host."""
    if name not in ("auto", "singular", "flint"):
        raise InputError(f"unknown engine {name!r}: choose auto, singular or flint")
    if name != "flint" and shutil.which("Singular"):
        return "singular"
    if name == "singular":
        raise InputError(
            f"Singular is not on the PATH. Use --engine flint, or install it; on Debian: {INSTALL_SINGULAR}"
        )
    return "flint"


@contextmanager
def started(name: str) -> Iterator["Engine"]:
    """The engine of this name, whose process ends with the context."""
    if choose(name) == "singular":
        engine = lazy.singular.SingularEngine()
        try:
            yield lazy.singular.SharedWork(engine)
        finally:
            engine.process.close()
    else:
        yield lazy.flint.FlintEngine()
