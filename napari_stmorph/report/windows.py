"""Which values of a scan are drawn black and white."""

from dataclasses import dataclass

import numpy as np

from napari_stmorph.inputs.scan import PADDING_BELOW
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.report.tuning import TUNING, Tuning

# The usual level and width, in Hounsfield units.
CT_WINDOWS = {
    "Brain": (40, 80),
    "Soft tissue": (40, 400),
    "Lung": (-600, 1500),
    "Bone": (400, 1800),
}


@dataclass(frozen=True)
class Greys:
    """The values drawn black and white."""

    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray, tuning: Tuning = TUNING) -> "Greys":
        """The whole range, but for hot pixels and padding."""
        sample = _measured(values)
        if sample.size == 0:
            return cls(0.0, 1.0)
        low, high = np.percentile(sample, tuning.range_percentiles)
        if high <= low:
            low, high = np.nanmin(values), np.nanmax(values)
        return cls(float(low), float(high if high > low else low + 1))

    @property
    def width(self) -> float:
        return self.high - self.low

    def levels(self, values: np.ndarray) -> np.ndarray:
        """From 0 to 255, as floats. NaN is black."""
        return np.nan_to_num((values - self.low) * (255 / self.width)).clip(0, 255)


def windows_for(scan: np.ndarray, tuning: Tuning = TUNING) -> dict[str, Greys]:
    """The windows to offer for a scan, by name, with the default first."""
    from napari_stmorph.aligned.body import is_hounsfield  # napari starts without Numba

    whole, sample = Greys.of(scan, tuning), _measured(scan)
    if not (sample.size and is_hounsfield(sample)):
        return {"Tissue": _tissue_window(sample, whole, tuning), "Full range": whole}
    brain, fat = (_count_within(sample, span) for span in (tuning.ct_brain, tuning.ct_fat))
    first = "Brain" if brain > tuning.brain_over_fat * fat else "Soft tissue"
    usual = {first: CT_WINDOWS[first], **CT_WINDOWS}
    presets = {name: Greys(mid - span / 2, mid + span / 2) for name, (mid, span) in usual.items()}
    return {**presets, "Full range": whole}


def default_window(scan: np.ndarray, tuning: Tuning = TUNING) -> Greys:
    return next(iter(windows_for(scan, tuning).values()))


def _tissue_window(sample: np.ndarray, whole: Greys, tuning: Tuning) -> Greys:
    """Typical tissue in mid grey. The full range would draw a FLAIR's brain nearly white."""
    shown = sample.clip(whole.low, whole.high)
    tissue = shown[shown > shown.mean()] if shown.size else shown
    if tissue.size == 0:
        return whole
    typical, bright = np.percentile(tissue, (50, tuning.tissue_percentile))
    high = max(whole.low + (typical - whole.low) / tuning.tissue_grey, bright)
    return Greys(whole.low, float(min(high, max(sample.max(), whole.high))))


def _count_within(sample: np.ndarray, span: tuple[float, float]) -> int:
    return int(np.count_nonzero((sample >= span[0]) & (sample <= span[1])))


def _measured(values: np.ndarray) -> np.ndarray:
    """An even sample, without NaN and CT padding."""
    sample = values[sparse_window(values.shape)]
    sample = sample[np.isfinite(sample)]
    if sample.size and sample.min() <= PADDING_BELOW:
        rest = sample[sample > sample.min()]
        if rest.size and rest.min() > PADDING_BELOW:
            return rest
    return sample
