"""How well two aligned images agree locally, and whether they are of one contrast."""

import functools
from collections.abc import Callable

import numpy as np

from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.tuning import EPSILON, AppearanceTuning
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.model.filters import blurred

RANKS = 64  # steps of the curve that turns a value into its rank


class Agreement:
    def __init__(self, aligned: Aligned, tuning: AppearanceTuning) -> None:
        self._aligned, self._tuning = aligned, tuning
        self._width = tuning.agreement_width * min(aligned.grid.spacing)
        self._windows = aligned.grid.coarsened(2 * self._width)

    @functools.cached_property
    def tissue_in_both(self) -> np.ndarray:
        return np.minimum(*self._aligned.images) > self._tuning.tissue

    @property
    def edge_structure(self) -> float:
        """The mean squared correlation where both have strong edges. It holds across contrasts."""
        return float(np.mean(self._at_edges**2))

    @property
    def tissue_structure(self) -> float:
        """The same in the windows that lie within tissue in both images; 1 if there are none."""
        counts, correlation, _ = self._local
        tissue = self.tissue_in_both.astype(np.float32)
        inside = blurred(tissue, self._aligned.grid, self._width, self._windows) * counts > 0.9
        return float(np.mean(correlation[inside] ** 2)) if inside.any() else 1.0

    @functools.cached_property
    def _at_edges(self) -> np.ndarray:
        counts, correlation, variances = self._local
        strength = np.sqrt(np.sqrt(variances))[counts > 0.5]
        if not strength.size:
            return np.zeros(1)
        strong = strength >= np.median(strength[strength >= strength.mean() / 2])
        return correlation[counts > 0.5][strong]

    @functools.cached_property
    def shared_structure(self) -> float:
        """The mean of the squared correlation, in which flat windows and missing ones give zero."""
        counts, correlation, variances = self._local
        textured = variances / (variances + (self._tuning.textured**2) ** 2)
        return float(np.mean(counts * textured * correlation**2))

    @functools.cached_property
    def contrasts_differ(self) -> bool:
        """Whether the tissues rank differently by brightness, and many edges are reversed.

        Poor alignment reverses edges too, and a large lesion changes the ranks, but neither does
        both. Ranks keep a bright skull from hiding what happens in the brain.
        """
        tuning, images = self._tuning, self._aligned.images
        tissue = self.tissue_in_both & (self._aligned.weight > 0.5)
        window = sparse_window(tissue.shape)
        samples = [image[window][tissue[window]] for image in images]
        if len(samples[0]) < RANKS:  # in a negative, the tissue of one is dark in the other
            return bool(np.sum(self._local[0] * self._local[1]) < 0)
        ranks = [_ranking(sample) for sample in samples]
        ranked = [rank(sample) - 0.5 for rank, sample in zip(ranks, samples, strict=True)]
        if ranked[0] @ ranked[1] > tuning.one_ranking * np.prod(
            [np.linalg.norm(r) for r in ranked]
        ):
            return False
        carried, target = (rank(image) for rank, image in zip(ranks, images, strict=True))
        counts, correlation, _ = self._correlations(carried, target, tissue, tuning.textured**2)
        correlation = correlation[counts > 0.5]
        reversed_ = np.sum(correlation.clip(None, 0) ** 2)
        return bool(reversed_ > tuning.reversed_share * np.sum(correlation**2))

    @functools.cached_property
    def _local(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._correlations(*self._aligned.images, self._aligned.weight, EPSILON)

    def _correlations(
        self, first: np.ndarray, second: np.ndarray, weight: np.ndarray, floor: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each window: the share that counts, the correlation, and the variances' product."""

        def summed(image: np.ndarray) -> np.ndarray:
            return blurred(image, self._aligned.grid, self._width, self._windows)

        counts, a, b = (
            summed(weight.astype(np.float32, copy=False)),
            weight * first,
            weight * second,
        )
        mean_a, mean_b, aa, bb, ab = (
            summed(image) / np.maximum(counts, EPSILON)
            for image in (a, b, a * first, b * second, a * second)
        )
        variances = ((aa - mean_a**2).clip(0) + floor) * ((bb - mean_b**2).clip(0) + floor)
        return counts, (ab - mean_a * mean_b) / np.sqrt(variances), variances


def _ranking(sample: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function that gives the share of the sample below a value."""
    shares = np.linspace(0, 1, RANKS)
    quantiles = np.quantile(sample, shares)
    return lambda values: np.interp(values, quantiles, shares).astype(np.float32)
