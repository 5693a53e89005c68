"""The public methods on lesions, which a pair and a series share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from napari_stmorph.inputs import checks

if TYPE_CHECKING:
    from napari_stmorph.lesions.review import LesionReview


def lesions_of(found: "LesionMethods") -> "LesionReview":
    """The lesions of a Result, a PhysicalResult or a Series, in array indices."""
    return found._lesions


class LesionMethods:
    """`scan` counts visits from 0, the earliest, or back from -1."""

    @property
    def _lesions(self) -> "LesionReview":
        raise NotImplementedError

    def _scan_shape(self, scan: int) -> tuple[int, ...]:
        """As the caller gave it, with any axes of length 1."""
        raise NotImplementedError

    def lesions(self) -> dict[str, np.ndarray]:
        """Each lesion, measured at each visit on that visit's own voxels.

        Returns
        -------
        dict of ndarray
            A row for each ``lesion`` and ``time``, the most important lesion first. ``size`` is 0
            where it is absent and NaN where it was not scanned, and ``size_error`` is half the
            width of a 95% interval. ``long_axis`` and ``short_axis`` lie in the axial plane.
            ``course`` is since the previous visit. docs/lesions.md has every column.

        Examples
        --------
        >>> import numpy as np, napari_stmorph
        >>> y, x = np.mgrid[:96, :96]
        >>> organ, spot = 1 - np.tanh(np.hypot(y - 48, x - 48) - 40), np.hypot(y - 40, x - 56)
        >>> result = napari_stmorph.register(organ + 2 * (spot < 9), organ + 2 * (spot < 5))
        >>> result.add_lesion([(40, 56)])
        1
        >>> result.lesions()["course"].tolist()
        ['baseline', 'enlarged']
        """
        return self._lesions.table()

    def outlines(self, scan: int = -1) -> Any:
        """The lesions' label map on a visit's own grid, without those that were rejected."""
        scan = self._lesions.visit_number(scan)
        return self._labels_out(self._lesions.label_map(scan), scan)

    def add_lesion(self, points: ArrayLike, scan: int = 0) -> int:
        """Outline one lesion at every visit, and return its number.

        Parameters
        ----------
        points : array_like
            One point inside it, or the two ends of its longest diameter. They are in mm (LPS)
            where the scans came as images or files, and otherwise array indices.
        scan : int
            The visit on which they lie.

        Raises
        ------
        ValueError
            If the point is outside the scan, or nothing stands out there. Nothing is added.
        """
        scan = self._lesions.visit_number(scan)
        return self._lesions.add(self._indices_in(points, scan), scan)

    def add_lesions(self, labels: Any, scan: int = 0) -> list[int]:
        """Take outlines drawn elsewhere as they are, follow them, and return their numbers.

        They keep their numbers, and detected lesions make way. The same numbers at another
        `scan` correct that visit.
        """
        scan = self._lesions.visit_number(scan)
        layers = self._layers_in("labels", labels, scan)
        return sorted({k for layer in layers for k in self._lesions.add_labels(layer, scan)})

    def match_lesions(self, labels: Sequence[Any]) -> list[int]:
        """Take a label map for each visit, numbered apart, and match the labels through the flow.

        A visit that has none takes None, and is followed. Labels that merge or split make one
        lesion, whose ``note`` names them. Returns the lesions' numbers.
        """
        count = len(self._lesions.times)
        if not isinstance(labels, list | tuple) or len(labels) != count:
            raise ValueError(f"labels must be a list of {count} label maps, the earliest first.")
        return self._lesions.match(
            [
                None if given is None else self._labels_in(f"labels[{scan}]", given, scan)
                for scan, given in enumerate(labels)
            ]
        )

    def review_lesions(
        self, verdicts: Mapping[int, str] | None = None, *, targets: Mapping[int, str] | None = None
    ) -> dict[str, np.ndarray]:
        """Record verdicts and targets, which `save` keeps, and return `lesions()`.

        Parameters
        ----------
        verdicts : mapping, optional
            From a lesion's number to "accepted", "rejected" or "unreviewed".
        targets : mapping, optional
            From a lesion's number to "lesion", to "node", or to "" for no target.
        """
        self._lesions.mark(verdicts, targets)
        return self.lesions()

    def response(self) -> dict[str, np.ndarray]:
        """The targets' sums by RECIST 1.1 and RANO, and the thresholds that they cross.

        There is a row for each visit, or none without targets. These are measurements for
        research, and not a diagnosis.
        """
        return self._lesions.response()

    def _indices_in(self, points: ArrayLike, scan: int) -> np.ndarray:
        array, shape = checks.finite_array("points", points), self._scan_shape(scan)
        return array[..., checks.long_axes(shape)] if array.shape[-1:] == (len(shape),) else array

    def _labels_in(self, name: str, labels: Any, scan: int) -> np.ndarray:
        return checks.on_grid(name, labels, self._scan_shape(scan), "visit's")

    def _layers_in(self, name: str, labels: Any, scan: int) -> list[np.ndarray]:
        return [self._labels_in(name, labels, scan)]

    def _labels_out(self, labels: np.ndarray, scan: int) -> Any:
        return labels.reshape(self._scan_shape(scan))
