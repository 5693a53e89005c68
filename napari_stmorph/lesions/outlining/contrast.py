"""How a lesion stands out: in which blend of the sequences, how far, and where its edge lies."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_stmorph.inputs.statistics import deviation
from napari_stmorph.lesions.outlining import tuning
from napari_stmorph.lesions.outlining.patch import Patch
from napari_stmorph.lesions.outlining.tuning import BLURS, PEAK, QUIET, RING, SHADING

Images = Mapping[str, np.ndarray]
MOST_SAMPLES = 20_000
NARROWEST_THIRD = 0.86  # of a normal distribution, in deviations
LEVELS = 64  # tried for an edge


def sample(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    values = image[where]
    return values[:: 1 + values.size // MOST_SAMPLES]


def commonest(values: np.ndarray) -> tuple[float, float]:
    """The level and the deviation of the commonest tissue, from the narrowest third of values.

    Beside a lesion there may be bone, fat or air, which would mislead a median.
    """
    values, third = np.sort(values), max(1, values.size // 3)
    widths = values[third - 1 :] - values[: values.size - third + 1]
    first = int(widths.argmin())
    return float(values[first + third // 2]), float(widths[first]) / NARROWEST_THIRD


def faint_doubt(clarity: float) -> float:
    """The share of a size that is in doubt at this contrast, in deviations."""
    return (tuning.FAINTEST / max(clarity, tuning.FAINTEST)) ** 2


def usual_contrast(values: np.ndarray) -> float:
    """The median of the values that stand out: those above half of that median."""
    usual = float(np.quantile(values, PEAK))
    for _ in range(3):
        if (standing := values[values > usual / 2]).size:
            usual = float(np.median(standing))
    return usual


@dataclass(frozen=True)
class Contrast:
    """The lesion is `peak` above surroundings that lie at `base` and vary by `variation`."""

    base: float
    peak: float
    variation: float

    @classmethod
    def of(cls, signal: np.ndarray, inside: np.ndarray, ring: np.ndarray) -> "Contrast":
        if not (inside.any() and ring.any()):
            return cls(0, 0, 1)
        around = sample(signal, ring)
        base, variation = commonest(around)
        peak = float(np.quantile(sample(signal, inside), PEAK)) - base
        return cls(base, peak, max(variation, 1e-3 * abs(peak), 1e-30))

    @property
    def clarity(self) -> float:
        return self.peak / self.variation


@dataclass(frozen=True)
class Blend:
    """Weights for the sequences, under which the lesion is bright, and a blur against noise."""

    weights: Mapping[str, float]
    blur: float

    def signal(self, patch: Patch, images: Images) -> np.ndarray:
        total = sum(np.float32(weight) * images[name] for name, weight in self.weights.items())
        return patch.smooth(np.asarray(total), self.blur)


def surroundings(patch: Patch, inside: np.ndarray) -> np.ndarray:
    """Not its holes, which hold a core."""
    return patch.ring(patch.filled(inside), max(RING * patch.unit, patch.width(inside) / 4))


def fit_blend(
    patch: Patch, images: Images, others: Images, inside: np.ndarray, ring: np.ndarray
) -> Blend:
    """The leading sequence, unless Fisher's discriminant of them all is twice as clear.

    Sequences disagree on where a lesion ends, as with the oedema round a tumour. So the others
    decide only what the leading one shows poorly. The lesion's sign is that of its outer part.
    The blur also quietens `others`, the same sequences at another visit.
    """
    leading, *followers = images
    outer = inside & patch.grown(~inside, max(2 * patch.unit, patch.width(inside) / 4))
    outer = outer if outer.any() else inside
    smooth = {name: patch.smooth(image, BLURS[0] * patch.unit) for name, image in images.items()}
    own, around = (np.array([sample(each, at) for each in smooth.values()]) for at in (outer, ring))
    own, around = (values - np.median(around, axis=1, keepdims=True) for values in (own, around))
    tails = np.quantile(own, [0.25, 0.75], axis=1)
    steps = np.where(tails.sum(axis=0) >= 0, tails[1], tails[0])
    spread = np.array([deviation(values) for values in around]) + 1e-3 * np.abs(steps) + 1e-30
    weights = {leading: 1.0 if steps[0] >= 0 else -1.0}
    if followers:
        scaled = (around / spread[:, None]).clip(-3, 3)
        covariance = scaled @ scaled.T / scaled.shape[1] + 0.1 * np.eye(len(spread))
        direction = np.linalg.solve(covariance, steps / spread)
        if direction @ (steps / spread) > (2 * steps[0] / spread[0]) ** 2:
            weights = dict(zip(images, (direction / spread).tolist(), strict=True))
    signals = [Blend(weights, 0).signal(patch, each) for each in (images, others)]
    peak = Contrast.of(patch.smooth(signals[0], patch.unit), inside, ring).peak
    radius = patch.width(inside) / 2
    return Blend(weights, max(least_blur(patch, signal, peak, radius) for signal in signals))


def shading(patch: Patch, values: np.ndarray, ordinary: np.ndarray, level: float) -> np.ndarray:
    """The smooth trend of the values in ordinary tissue. Those `level` from the usual stay out."""
    usual = commonest(sample(values, ordinary))[0]
    weights = ordinary & (np.abs(values - usual) < level)
    sizes = 1 + 2 * np.rint(SHADING * patch.unit / patch.spacing).astype(int)
    total, count = (
        ndimage.uniform_filter(image, sizes)
        for image in ((values - usual) * weights, weights.astype(np.float32))
    )
    return usual + total / (count + 0.05)


def least_blur(patch: Patch, image: np.ndarray, peak: float, radius: float) -> float:
    """The least that quietens the noise, but none that would wash out a lesion of this radius."""
    for blur in patch.unit * np.array(BLURS):
        if 6 * blur > radius or peak >= QUIET * noise(patch, patch.smooth(image, blur), blur):
            break
    return float(blur)


def noise(patch: Patch, signal: np.ndarray, blur: float) -> float:
    """From differences between nodes that are too far apart for the blur to have joined them."""
    axis = int(np.argmin(np.where(np.array(patch.shape) > 1, patch.spacing, np.inf)))
    lag = max(1, min(round(3 * blur / patch.spacing[axis]), patch.shape[axis] - 1))
    along = np.moveaxis(signal, axis, 0)
    steps = (along[lag:] - along[:-lag]).ravel()
    return deviation(steps[:: 1 + steps.size // MOST_SAMPLES]) / np.sqrt(2)


def edge_level(
    signal: np.ndarray, inside: np.ndarray, near: np.ndarray, contrast: Contrast
) -> float:
    """The level, above the base, at which an outline was drawn: the one that best gives it back."""
    low = min(max(contrast.variation, contrast.peak / 5), contrast.peak / 2)
    levels = np.linspace(low, 0.8 * contrast.peak, LEVELS)
    own, other = (np.sort(signal[at]) - contrast.base for at in (inside, near & ~inside))
    wrong = np.searchsorted(own, levels) + other.size - np.searchsorted(other, levels)
    return float(np.median(levels[wrong <= wrong.min() + 0.01 * own.size]))
