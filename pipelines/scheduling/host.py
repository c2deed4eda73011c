"""What this host offers."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import psutil

_GROUPS, _MEMBERSHIP, _EVENTS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"), Path("/proc/vmstat")


def usable_cores() -> int:
    """Within the limits that a batch system or a container has set."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    first_version = zip(_limits("cpu.cfs_quota_us"), _limits("cpu.cfs_period_us"), strict=False)
    pairs = [*_limits("cpu.max"), *(quota + period for quota, period in first_version)]
    return min(
        [cores, *_given("SLURM_CPUS_ON_NODE"), *(-(-quota // period) for quota, period in pairs if quota > 0)]
    )


def memory_budget() -> int:
    """Nine tenths of what the machine, its control group and Slurm allow: steps grow between two looks."""
    limits = [*_limits("memory.max"), *_limits("memory.high"), *_limits("memory.limit_in_bytes")]
    per_core = (
        size * cores for size in _given("SLURM_MEM_PER_CPU") for cores in _given("SLURM_CPUS_ON_NODE")
    )
    limits += [[mebibytes << 20] for mebibytes in (*_given("SLURM_MEM_PER_NODE"), *per_core)]
    return min([psutil.virtual_memory().total, *(limit for (limit,) in limits)]) * 9 // 10


def out_of_memory_kills() -> int:
    """How many processes the kernel has killed for memory, where it tells."""
    with contextlib.suppress(OSError, IndexError):
        return int(_EVENTS.read_text().split("\noom_kill ")[1].split()[0])
    return 0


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


def _given(variable: str) -> list[int]:
    """Its value, if that is a positive number."""
    value = os.environ.get(variable, "")
    return [int(value)] if value.isdecimal() and int(value) else []


def _limits(name: str) -> Iterator[list[int]]:
    """The numbers in this file of our control groups, of either version, and of those above them."""
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = _GROUPS / controllers / path.lstrip("/")
            for file in (folder / name for folder in (group, *group.parents)):
                if (
                    file.is_relative_to(_GROUPS)
                    and file.is_file()
                    and "max" not in (text := file.read_text())
                ):
                    yield list(map(int, text.split()))
