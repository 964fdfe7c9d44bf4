"""The memory and the cores that this process may use, which can be less than the machine has."""

from __future__ import annotations

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
# The file of a cgroup's limit, and its use in memory.stat without the cache, in versions 2 and 1.
_CGROUP_MEMORY = {"memory.max": "anon", "memory.limit_in_bytes": "total_rss"}


def available_memory() -> float:
    """Bytes that this process could still take, as far as the system says."""
    if sys.platform != "linux":
        import psutil

        return float(psutil.virtual_memory().available)
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    if (free := _entry(_ROOT / "proc/meminfo", "MemAvailable")) is not None:
        limits.append(free)
    for kind, used in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(limit - (_entry(_ROOT / "proc/self/status", used) or 0))
    for folder in _cgroups("memory"):
        for name, used in _CGROUP_MEMORY.items():
            with contextlib.suppress(ValueError):
                limit = int(_text(folder / name))
                limits.append(limit - (_entry(folder / "memory.stat", used) or 0))
    return max(min(limits), 0)


def usable_cores() -> int:
    """The cores that this process may use, under an affinity mask or a cgroup's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in _cgroups("cpu"):
        words = _text(folder / "cpu.max").split()
        words = words or [_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        with contextlib.suppress(ValueError):
            quota, period = map(int, words)
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, any of which may set a limit.

    A batch system sets it on the job's own. A container may see its own only as the root.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount, own = _ROOT / "sys/fs/cgroup" / (controllers and controller), Path(path[1:])
            yield from (mount / group for group in (own, *own.parents))


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _entry(path: Path, name: str) -> int | None:
    """The bytes on the line of `name`."""
    found = re.search(rf"^{name}:?\s+(\d+)( kB)?$", _text(path), re.MULTILINE)
    return int(found[1]) * (1024 if found[2] else 1) if found else None
