"""Luigi tasks, the run folder and the command line."""

import sys
from typing import TYPE_CHECKING, Any

from ibpbridge import lazy

if TYPE_CHECKING:
    from ibpbridge.pipelines.scheduling.running import Settings, run
    from ibpbridge.pipelines.storage.work import open_result
    from ibpbridge.pipelines.tasks import Deq, Reduce, Solve

__all__ = ["Deq", "Reduce", "Settings", "Solve", "open_result", "run"]

_HOMES = {"Settings": "running", "run": "running", "open_result": "work"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(getattr(lazy, _HOMES.get(name, "tasks")), name)


# `luigi --module ibpbridge.pipelines` needs the tasks registered; `ibpbridge --help` must not wait for Luigi.
if "luigi" in sys.modules:
    lazy.tasks  # noqa: B018
