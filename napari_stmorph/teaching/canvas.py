"""Two aligned visits that lesions and artefacts are painted on, with the truth about them."""

from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.aligned.boxes import Box
from napari_stmorph.aligned.pair import AlignedPair, AlignedSequence
from napari_stmorph.findings.scales import CELLS
from napari_stmorph.model.filters import resampled

Random = np.random.Generator


@dataclass(eq=False)
class Canvas:
    """A CT is in HU. Any other scan has air at 0 and usual tissue at 1.

    Attributes
    ----------
    scans : ndarray
        `(sequences, 2, *shape)`: the earlier visit, and then the later.
    covered : ndarray
        `(sequences, *shape)`.
    growth : ndarray
        The log of the Jacobian.
    marked, planted : ndarray
        The numbers of the changes that readers saw, and of those that were painted.
    painted : ndarray
        What the painted ones add to `scans`.
    unknown : ndarray
        True where nothing is to be learnt.
    lesions : int
        How many changes were painted.
    """

    scans: np.ndarray
    covered: np.ndarray
    growth: np.ndarray
    spacing: np.ndarray
    hounsfield: bool
    body: np.ndarray
    organ: np.ndarray
    marked: np.ndarray
    planted: np.ndarray
    painted: np.ndarray
    unknown: np.ndarray
    lesions: int = 0

    @classmethod
    def of(cls, pair: AlignedPair) -> "Canvas":
        hounsfield = pair.leading.hounsfield
        visits = []
        for sequence in pair.sequences:
            both = np.stack([sequence.later - sequence.unshaded_change, sequence.later])
            visits.append(both if hounsfield else sequence.levels.brightness(both))
        scans = np.stack(visits)
        covered = np.stack([sequence.covered for sequence in pair.sequences])
        growth = -np.log(pair.inverse_jacobian.clip(0.05, 20))
        return cls(
            *(scans, covered, growth, pair.spacing, hounsfield, pair.body, pair.organ),
            marked=np.zeros(pair.shape, np.int16),
            planted=np.zeros(pair.shape, np.int16),
            painted=np.zeros_like(scans),
            unknown=np.zeros(pair.shape, bool),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.body.shape

    @property
    def cell(self) -> float:
        """About that of the detector's finest scale."""
        return float(max(self.spacing.min(), 0.85 * (self.spacing * self.shape).max() / CELLS))

    def cut(self, index: tuple[int | slice, ...], sequences: slice = slice(None)) -> "Canvas":
        """A copy of a part: an integer takes one slice, and drops that axis."""
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        maps = ("growth", "body", "organ", "marked", "planted", "unknown")
        return replace(
            self,
            scans=self.scans[(sequences, slice(None), *index)].copy(),
            covered=self.covered[(sequences, *index)],
            painted=self.painted[(sequences, slice(None), *index)].copy(),
            spacing=self.spacing[[isinstance(rows, slice) for rows in index]],
            **{name: getattr(self, name)[index].copy() for name in maps},
        )

    def thickened(self, first: int) -> "Canvas":
        """With slices twice as thick, along the first axis."""
        thin = self.cut((slice(first, -1, 2),))
        thin.scans = (thin.scans + self.scans[:, :, first + 1 :: 2]) / 2
        thin.spacing[0] *= 2
        return thin

    def around(self, centre: np.ndarray, reach: float) -> tuple[Box, list[np.ndarray]]:
        """The box within `reach` of an index, and its open grid of offsets, as lengths."""
        counts = np.ceil(reach / self.spacing).astype(int)
        box = tuple(
            map(slice, (centre - counts).clip(0), (centre + counts + 1).clip(0, self.shape))
        )
        sides = zip(np.ogrid[box], centre, self.spacing, strict=True)
        return box, [((index - at) * step).astype(np.float32) for index, at, step in sides]

    def pair(self) -> AlignedPair:
        sequences = tuple(
            AlignedSequence(
                str(k), later, (later - earlier) * seen, seen, self.spacing, self.hounsfield
            )
            for k, ((earlier, later), seen) in enumerate(zip(self.scans, self.covered, strict=True))
        )
        plain = AlignedPair.of_arrays(self.scans[0, 1], self.scans[0, 0], self.spacing)
        return replace(plain, sequences=sequences, inverse_jacobian=np.exp(-self.growth))


def smooth_noise(random: Random, shape: tuple[int, ...], widths: np.ndarray | float) -> np.ndarray:
    """A random field of deviation near 1, whose blobs are about `widths` pixels wide."""
    knots = np.minimum(np.ceil(np.divide(shape, widths)).astype(int) + 1, shape)
    return 1.3 * resampled(random.standard_normal(knots, np.float32), shape)


def between(random: Random, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def step(depth: np.ndarray) -> np.ndarray:
    """From 0 where `depth` is below -1 to 1 where it is above 1."""
    return 0.5 + 0.5 * np.tanh(1.5 * depth)


def some_place(random: Random, where: np.ndarray) -> np.ndarray | None:
    """The index of a random pixel of a mask, or None if it is nearly empty."""
    tries = random.integers(where.size, size=2000)
    hits = tries[where.take(tries)]
    return np.array(np.unravel_index(hits[0], where.shape)) if hits.size else None
