"""The largest images that are accepted, checked from a shape alone."""

import contextlib
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MOST_VOXELS = 300_000_000
BYTES_PER_VOXEL = 45  # both scans, the maps that findings need, and working copies


def physical_memory() -> int | None:
    """The bytes of memory in this machine, where the system tells."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None


def container_memory(own: Path = Path("/proc/self/cgroup"), root: Path = CGROUPS) -> int | None:
    """The least limit on this process's control group or its parents, as in Docker or Slurm."""
    limits = []
    with contextlib.suppress(OSError, ValueError):
        for line in own.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"  # versions 1 and 2
            group = Path(name.lstrip("/"))
            for folder in group, *group.parents:
                with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((root / controllers / folder / file).read_text()))
    return min(limits, default=None)


def ulimit_memory() -> int | None:
    """The least limit on this process's address space or its data."""
    if sys.platform == "win32":
        return None
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def memory_limit() -> tuple[int, str]:
    """The bytes that this process may use, or 0 if that is not known, and whose limit it is."""
    limits = {
        "on this machine": physical_memory(),
        "of this container or job": container_memory(),
        "that ulimit sets": ulimit_memory(),
    }
    return min(((size, name) for name, size in limits.items() if size), default=(0, ""))


def check_memory(what: str, needed: int, remedy: str) -> None:
    """Refuse a job that needs more bytes than this process may use."""
    memory, whose = memory_limit()
    if memory and needed > memory:
        raise ValueError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, "
            f"and the limit {whose} is {memory / 1e9:.1f} GB. {remedy}"
        )


def check_size(name: str, shape: Sequence[int]) -> None:
    """Refuse an image with more voxels than the limit, or than memory allows."""
    voxels = math.prod(int(size) for size in shape)
    described = f"{name} has {voxels:,} voxels ({' x '.join(map(str, shape))})"
    remedy = "Crop it, or resample it more coarsely."
    if voxels > MOST_VOXELS:
        raise ValueError(f"{described}, and the limit is {MOST_VOXELS:,}. {remedy}")
    check_memory(f"{described}, which", voxels * BYTES_PER_VOXEL, remedy)
