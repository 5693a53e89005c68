"""One pair at several resolutions, under one pose."""

import copy
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_stmorph.search.pair import Pair


class Pyramid:
    """Each copy is made on first use, from the next finer one; `cells` names some to make now.

    A pose is a homogeneous matrix on the domain, applied before the pair's own `to_template`.
    """

    def __init__(self, pair: Pair, cells: Iterable[float] = ()) -> None:
        self._pair, self._copies = pair, dict[float, Pair]()
        self.pose = np.eye(pair.grid.ndim + 1)
        for count in sorted(cells, reverse=True):
            self[count]

    def posed(self, pose: np.ndarray) -> "Pyramid":
        """The same images, and the same copies, under another pose."""
        other = copy.copy(self)
        other.pose = pose
        return other

    @property
    def original(self) -> Pair:
        return self._posed(self._pair)

    def __getitem__(self, cells: float) -> Pair:
        """The copy with at most this many cells along its longest side."""
        if cells not in self._copies:
            # From a copy of nearly the same size, resampling would add more blur than is wanted.
            finer = [count for count in self._copies if count >= 2**0.5 * cells]
            source = self._copies[min(finer)] if finer else self._pair
            self._copies[cells] = source.coarsened(1 / cells)
        return self._posed(self._copies[cells])

    def _posed(self, pair: Pair) -> Pair:
        return replace(pair, to_template=pair.to_template @ self.pose)
