"""One pair at several resolutions."""

from collections.abc import Iterable

from napari_stmorph.search.pair import Pair


class Pyramid:
    """`original` is the pair as given. Each coarser copy is made from the next finer one."""

    def __init__(self, original: Pair, cells: Iterable[float]) -> None:
        self.original = pair = original
        self._copies = {}
        for count in sorted(set(cells), reverse=True):
            self._copies[count] = pair = pair.coarsened(1 / count)

    def __getitem__(self, cells: float) -> Pair:
        """The copy with at most this many cells along its longest side."""
        return self._copies[cells]
