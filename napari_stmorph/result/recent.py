"""Let the maps of a series' intervals go when they were used longest ago and memory is short."""

import threading
from collections.abc import Hashable
from typing import Any, Protocol

BUDGET = 1_500_000_000  # bytes, for all intervals together. The one in use is kept at any size


class Forgetful(Hashable, Protocol):
    def forget_maps(self) -> None: ...


class RecentMaps:
    """Threads may share it. A map that is let go is computed again when it is next asked for."""

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget, self._lock = budget, threading.Lock()
        self._sizes: dict[Forgetful, int] = {}  # the least recently used first

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of one interval must not bring the others with it."""
        return RecentMaps, (self._budget,)

    def use(self, holder: Forgetful, size: int) -> None:
        """Make room for `holder` to keep `size` bytes."""
        with self._lock:
            self._sizes[holder] = max(size, self._sizes.pop(holder, 0))
            while len(self._sizes) > 1 and sum(self._sizes.values()) > self._budget:
                oldest = next(iter(self._sizes))
                del self._sizes[oldest]
                oldest.forget_maps()
