"""One interval, aligned on its later visit's grid. Only planes are cut from the result's maps."""

import functools
from collections.abc import Callable

import numpy as np

from napari_stmorph.aligned.pair import AlignedSequence
from napari_stmorph.findings.table import pixels_of
from napari_stmorph.inputs.statistics import deviation, sparse_window
from napari_stmorph.model.affine import transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.report.browser.viewer import Layer, Layers, View
from napari_stmorph.report.pictures import FINDING_COLOUR
from napari_stmorph.report.planes import Plane, body_box
from napari_stmorph.report.regions import Regions
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import finding_name
from napari_stmorph.result.result import aligned_pair


class Comparison:
    """Layers have NaN where the two scans do not both hold data."""

    def __init__(self, study: Study, scan: int) -> None:
        self.study, self.scan, self.tuning = study, scan, study.tuning
        self.result = study.results[scan - 1]
        self.pair, self.findings = aligned_pair(self.result), self.result.findings()

    @functools.cached_property
    def regions(self) -> Regions:
        table, found = self.findings.table, pixels_of(self.findings)
        rejected = [finding_name(label) for label in table["label"][table["verdict"] == "rejected"]]
        pixels = {finding_name(label): own for label, own in found.items()}
        return Regions.of_pixels(pixels, self.pair.shape, FINDING_COLOUR, rejected)

    @functools.cached_property
    def focus(self) -> np.ndarray:
        """In the first lesion, or else the first finding, or else the middle of the shared part."""
        if lesions := self.study.kept:
            return self.study.focus(lesions[0], self.scan)
        for name in map(finding_name, self.findings.table["label"]):
            if name not in self.regions.rejected:
                return self.regions.widest(name)
        shared = body_box(self.pair.covered, 0, self.tuning)
        return np.array([(side.start + side.stop - 1) // 2 for side in shared])

    def planes(self, index: np.ndarray) -> list[Plane]:
        return self.study.planes(self.scan, index, [box for box, _ in self.regions.masks.values()])

    @functools.cached_property
    def later(self) -> Layers:
        return self._layers(self.scan, lambda sequence, plane: plane.cut(sequence.later))

    @functools.cached_property
    def earlier(self) -> Layers:
        """Aligned by the flow."""
        if not self.pair.comparable:
            return self._earlier_at(self.pair.to_earlier)
        return self._layers(self.scan, lambda own, at: at.cut(own.later) - at.cut(own.change))

    @functools.cached_property
    def posed(self) -> Layers:
        """The earlier scan after any pre-alignment, but before the flow."""
        return self._earlier_at(functools.partial(transformed, self.pair.prealignment))

    @functools.cached_property
    def change(self) -> Layers:
        """Without shading."""
        return {sequence.name: self._change(sequence) for sequence in self.pair.sequences}

    def difference(self, plane: Plane) -> View:
        """The change, or across contrasts the two scans laid over each other."""
        if self.pair.comparable:
            return View("Change", plane, self.later, "change", self.change)
        return View("Alignment", plane, self.later, "overlay", self.earlier)

    def frame(self, time: float) -> Layers:
        """The film of the leading sequence. Across contrasts it only moves the earlier scan."""
        leading, comparable = self.pair.leading, self.pair.comparable
        if time in (0, 1):  # these need no tracing
            end = self.later if comparable else self.earlier
            return {leading.name: (end if time else self.posed)[leading.name]}
        scale, gain, offset = self.study.matches[self.scan - (not comparable)][leading.name]

        def cut(plane: Plane) -> np.ndarray:
            window = plane.window_on(self.result.fixed.shape)
            frame = self.result.frames([time], "both" if comparable else "motion", window)
            if not comparable:
                frame = (frame - leading.offset) / leading.gain
            frame = plane.upright(frame.reshape(self.pair.later[plane.window].shape))
            return np.where(plane.cut(self._covered(leading)), gain * frame + offset, np.nan)

        return {leading.name: Layer(cut, scale)}

    @functools.cached_property
    def growth(self) -> Layers:
        """The logarithm of the growth, as a share of `growth_limit`'s."""
        limit = np.log(self.growth_limit)
        layer = Layer(lambda plane: (self._log_growth(plane) / limit).clip(-1, 1))
        return dict.fromkeys(self.later, layer)

    @functools.cached_property
    def growth_limit(self) -> float:
        """The ratio of sizes that is drawn in full colour."""
        maps = (abs(self._log_growth(plane.thinned())) for plane in self.planes(self.focus))
        reach = max(np.percentile(each, self.tuning.growth_percentile) for each in maps)
        limits = self.tuning.growth_limits
        return next((limit for limit in limits if np.log(limit) >= reach), limits[-1])

    @property
    def growth_words(self) -> tuple[str, str, str]:
        ratio = self.growth_limit
        return f"{1 / ratio - 1:+.0%} shrank", "0", f"grew {ratio - 1:+.0%}"

    def _log_growth(self, plane: Plane) -> np.ndarray:
        inverse_jacobian = plane.cut(self.pair.inverse_jacobian).clip(1e-3, 1e3)
        return -np.log(inverse_jacobian) * plane.cut(self.pair.body)

    def _covered(self, sequence: AlignedSequence) -> np.ndarray:
        """The leading sequence is drawn outside the registration's mask too."""
        if sequence is self.pair.leading:
            return self.result.covered.reshape(self.pair.shape)
        return sequence.covered

    def _layers(self, scan: int, cut: Callable[[AlignedSequence, Plane], np.ndarray]) -> Layers:
        """`cut` gives values in the units of that `scan`."""

        def layer(sequence: AlignedSequence) -> Layer:
            scale, gain, offset = self.study.matches[scan][sequence.name]
            covered = self._covered(sequence)
            return Layer(
                lambda at: np.where(at.cut(covered), gain * cut(sequence, at) + offset, np.nan),
                scale,
            )

        return {sequence.name: layer(sequence) for sequence in self.pair.sequences}

    def _earlier_at(self, carry: Callable[[np.ndarray], np.ndarray]) -> Layers:
        def cut(sequence: AlignedSequence, plane: Plane) -> np.ndarray:
            values = self.pair.visits[0].sequences[sequence.name].values
            read = Linear(values, values.ndim, self.result.options.boundary == "periodic")
            return plane.upright(read(carry(plane.points)))

        return self._layers(self.scan - 1, cut)

    def _change(self, sequence: AlignedSequence) -> Layer:
        scale, gain, _ = self.study.matches[self.scan][sequence.name]
        change, tuning = sequence.unshaded_change, self.tuning
        sample, per_width = sparse_window(change.shape), abs(gain) / scale.default.width
        tissue = self.pair.body[sample] & sequence.covered[sample]
        limit = tuning.change_deviations * deviation(change[sample][tissue]) * per_width
        if self.regions.masks and sequence is self.pair.leading:
            # In a noisy pair, halfway between hiding the noise and showing the findings.
            means = [change[box][mask].mean() for box, mask in self.regions.masks.values()]
            limit = min(limit, np.sqrt(limit * np.median(np.abs(means)) * per_width))
        limit = round(float(np.clip(limit, tuning.least_change_limit, 1)), 3)
        return Layer(lambda plane: gain * plane.cut(change), scale, limit)
