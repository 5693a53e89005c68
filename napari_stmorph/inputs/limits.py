"""The largest images that are accepted, checked from a shape alone."""

import math
import os
from collections.abc import Sequence

MOST_VOXELS = 300_000_000
BYTES_PER_VOXEL = 130  # both images, every map of the result, and working copies


def physical_memory() -> int | None:
    """The bytes of memory in this machine, where the system tells."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return None


def check_memory(what: str, needed: int, remedy: str) -> None:
    """Refuse a job that needs more bytes than the machine has."""
    memory = physical_memory()
    if memory is not None and needed > memory:
        raise ValueError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, "
            f"and the limit on this machine is {memory / 1e9:.1f} GB. {remedy}"
        )


def check_size(name: str, shape: Sequence[int]) -> None:
    """Refuse an image with more voxels than the limit, or than memory allows."""
    voxels = math.prod(int(size) for size in shape)
    described = f"{name} has {voxels:,} voxels ({' x '.join(map(str, shape))})"
    remedy = "Crop it, or resample it more coarsely."
    if voxels > MOST_VOXELS:
        raise ValueError(f"{described}, and the limit is {MOST_VOXELS:,}. {remedy}")
    check_memory(f"{described}, which", voxels * BYTES_PER_VOXEL, remedy)
