"""A uniform grid of nodes on the domain, whose longest side has length 1."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    """Node `i` of an axis lies at `i * spacing`. A periodic axis does not repeat its first node."""

    shape: tuple[int, ...]
    lengths: tuple[float, ...]
    periodic: bool = False

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def cells(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(n if self.periodic else n - 1 for n in self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.lengths, self.cells, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @property
    def nodes(self) -> tuple[np.ndarray, ...]:
        """The coordinates of the nodes along each axis."""
        return tuple(np.arange(n) * h for n, h in zip(self.shape, self.spacing, strict=True))

    def coarsened(self, spacing: float, fewest_cells: int = 1) -> "Grid":
        """The same domain with cells about `spacing` wide, where that is coarser than now."""
        cells = (
            min(n, max(round(length / spacing), fewest_cells))
            for n, length in zip(self.cells, self.lengths, strict=True)
        )
        shape = tuple(n if self.periodic else n + 1 for n in cells)
        return Grid(shape, self.lengths, self.periodic)
