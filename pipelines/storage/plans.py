"""Where `plan` keeps its work when it is given no folder, until a run of the same request takes it over."""

import contextlib
import os
import shutil
from pathlib import Path

from ibpbridge.errors import InputError
from ibpbridge.pipelines.storage.folder import RunFolder

_KEPT = 3


def _place(digest: str) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "ibpbridge", "plans", digest[:16])


def plan_folder(digest: str) -> Path:
    """For the request with this digest. All but the latest few plans are removed."""
    path = _place(digest)
    others = sorted((other for other in path.parent.glob("*") if other != path), key=os.path.getmtime)
    for other in others[: 1 - _KEPT]:
        with contextlib.suppress(InputError):
            if not RunFolder(other).in_use():
                shutil.rmtree(other, ignore_errors=True)
    return path


def adopt_plan(folder: RunFolder) -> None:
    """Moves the records of a kept plan into a folder that has none. One that is missed is computed again."""
    with contextlib.suppress(InputError, OSError):
        plan = RunFolder(_place(folder.store.digest))
        if plan.path != folder.path and plan.version == folder.version and not plan.in_use():
            for step in () if folder.store.done() else plan.store.done():
                shutil.move(plan.store.path(step), folder.store.path(step))
            shutil.rmtree(plan.path)
