"""What this host offers."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

_GROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Within the limits that a batch system or a container has set."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [-(-int(quota) // int(period)) for quota, period in _limits("cpu.max")]
    return min([cores, *quotas])


def memory_budget() -> int:
    """Three quarters of the memory that we may use; the estimates leave out Python itself."""
    return min([psutil.virtual_memory().total, *(int(limit) for (limit,) in _limits("memory.max"))]) * 3 // 4


def process_space() -> str:
    """Equal for two processes only if a process id means the same to both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def has_ended(space: object, pid: object) -> bool:
    """True only for a process of this host that is known to be gone."""
    if space != process_space() or not isinstance(pid, int) or pid <= 0:
        return False
    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _limits(name: str) -> Iterator[list[str]]:
    """From our control group (version 2) and those above it."""
    with contextlib.suppress(OSError):
        group = _GROUPS / Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip()
        for folder in (group, *group.parents):
            if folder.is_relative_to(_GROUPS) and (folder / name).is_file():
                words = (folder / name).read_text().split()
                if words[0].isdigit():
                    yield words
