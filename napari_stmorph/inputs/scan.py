"""One scan: its values, which pixels hold data, and what stands for black and white."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.inputs.geometry import WorldGrid
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.inputs.warnings import CodedWarning

TAIL = 0.005  # the share of pixels at each end that does not set the scale
CLIP = (-0.5, 1.5)  # the search sees no more than this, or blurring would spread hot pixels
PADDING_BELOW = -1500  # far below air in Hounsfield units, so never a measurement
PADDING_GAP = 300
FILLED_WHOLE = 1 << 20  # voxels: a larger volume is filled slice by slice, which is far quicker


@dataclass(frozen=True, eq=False)
class Scan:
    """Finite float32 values in their own units. `valid` is None if every pixel holds data.

    `black` is the value of the background, if all of that was set aside as holding no data.
    """

    values: np.ndarray
    valid: np.ndarray | None
    black: float | None = None

    @classmethod
    def of(cls, name: str, image: np.ndarray, *, may_be_blank: bool = False) -> tuple["Scan", int]:
        """Mark NaN, infinity and CT padding as holding no data; return the scan, and how
        many pixels were not finite."""
        valid, gaps = None, 0
        lowest, highest = image.min(), image.max()
        if not (np.isfinite(lowest) and np.isfinite(highest)):
            valid = np.isfinite(image)
            if not valid.any():
                raise ValueError(f"{name} is all NaN or infinite: it has no pixel to register.")
            gaps = valid.size - np.count_nonzero(valid)
            image = _filled(image, valid)
            lowest, highest = image.min(), image.max()
        if lowest == highest and not may_be_blank:
            raise ValueError(
                f"{name} is constant (every pixel is {lowest:g}): it shows nothing to register."
            )
        if lowest <= PADDING_BELOW:
            measured = image > lowest
            next_lowest = image.min(where=measured, initial=highest)
            if next_lowest - lowest > PADDING_GAP and PADDING_BELOW < next_lowest < highest:
                valid = measured if valid is None else valid & measured
        return cls(image, valid), int(gaps)

    @property
    def is_blank(self) -> bool:
        return bool(self.values.min() == self.values.max())

    def span(self) -> tuple[float, float]:
        """The values that stand for black and white."""
        window = sparse_window(self.values.shape)
        sample = self.values[window]
        noise = deviation(np.diff(self.values[window[:-1]], axis=-1)[..., window[-1]])
        sample = np.sort(sample if self.valid is None else sample[self.valid[window]], axis=None)
        if sample.size:
            tail = int(TAIL * sample.size)
            low, high = float(sample[tail]), float(sample[-1 - tail])
            if high - low > 4.5 * noise:
                return low if self.black is None else self.black, high
        # All that is not noise lies in the tails: a small object on an empty background.
        values = self.values if self.valid is None else self.values[self.valid]
        return float(values.min()), float(values.max())

    def scaled(self, low: float, high: float, clip: bool) -> np.ndarray:
        """The values with `low` at 0 and `high` at 1, and no false edge where data ends."""
        values = self.values if self.valid is None else _filled(self.values, self.valid)
        scaled = values - np.float32(low)
        scaled /= np.float32(high - low)
        return _without_hot_pixels(scaled) if clip else scaled


def digest(values: np.ndarray, grid: WorldGrid | None = None) -> str:
    """A fingerprint of an image's values in single precision, and of where its corners lie."""
    found = hashlib.sha256(str(values.shape).encode())
    if grid:
        corners = grid.lifted(3).to_world(grid.corners) / min(grid.array_spacing)
        # Formats round a geometry differently. The offset keeps round numbers off the steps.
        found.update(np.floor(50 * corners + 0.318).astype("<i8").tobytes())
        found.update(" ".join(f"{size:.3e}" for size in grid.array_spacing).encode())
    with np.errstate(over="ignore"):
        for part in np.array_split(values, 1 + values.size // FILLED_WHOLE):
            found.update(np.ascontiguousarray(part + 0, "<f4").data)  # no negative zeros
    return found.hexdigest()[:32]


def gap_warnings(**gaps: int) -> list[CodedWarning]:
    """One sentence on the pixels that are not finite, given their number in each scan."""
    counts = " and ".join(f"{count:,} in {name}" for name, count in gaps.items() if count)
    text = f"Pixels that are NaN or infinite do not count: {counts}."
    return [CodedWarning("not_finite", text)] if counts else []


def _filled(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Give each pixel without data the value of the nearest that has some."""
    if image.ndim < 3 or image.size <= FILLED_WHOLE:
        return image.take(_nearest(valid))
    filled, with_data = image.copy(), np.asarray(valid.any(axis=(1, 2)))
    pattern = None
    for number in np.flatnonzero(with_data & ~valid.all(axis=(1, 2))):
        if pattern is None or not np.array_equal(pattern, valid[number]):  # CT padding repeats
            pattern = valid[number]
            nearest = _nearest(pattern)
        filled[number] = image[number].take(nearest)
    filled[~with_data] = filled[_nearest(with_data)[~with_data]]
    return filled


def _nearest(valid: np.ndarray) -> np.ndarray:
    """The flat index of the nearest true pixel."""
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    return np.ravel_multi_index(tuple(nearest), valid.shape)


def _without_hot_pixels(scaled: np.ndarray) -> np.ndarray:
    """Give each pixel beyond CLIP its neighbours' median, so a lone one goes and a region stays."""
    hot = np.flatnonzero((scaled < CLIP[0]) | (scaled > CLIP[1]))
    scaled.clip(*CLIP, out=scaled)
    steps = np.hstack([-np.eye(scaled.ndim, dtype=int), np.eye(scaled.ndim, dtype=int)])
    around = np.array(np.unravel_index(hot, scaled.shape))[..., None] + steps[:, None]
    neighbours = scaled.take(np.ravel_multi_index(tuple(around), scaled.shape, mode="clip"))
    scaled.put(hot, np.median(neighbours, axis=1))
    return scaled
