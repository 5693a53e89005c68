"""The pictures of one pair, which the report and the overview lay out."""

from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.pictures import Greys, outlined, picture, tinted, two_colours
from napari_stmorph.report.planes import Plane, planes_through

# With no finding to set the scale, full colour is this share of the grey range: noise stays pale.
_QUIET_CHANGE = 0.25
_GROWTH_LIMITS = (1.25, 1.5, 2.0, 4.0)  # the first that holds nearly all of the map is used
_AIR_LEVEL = 24  # of 255. Outside the body nothing guides the motion, so growth is not drawn.
_CLOSE_UP_SIDE = 224


@dataclass(frozen=True)
class Scale:
    """The words under a colour bar: at its left end, its middle and its right end."""

    low: str
    middle: str
    high: str


class Panels:
    """Draws any plane of a result on common scales. `planes` pass through the main finding."""

    def __init__(self, found: PhysicalResult) -> None:
        self._result = result = found.arrays
        self._geometry = geometry = found.fixed_geometry
        self.findings = result.findings()
        table = self.findings.table
        axes = range(len(geometry.shape))
        self.centres = np.stack([table[f"position_{axis}"] for axis in axes], axis=-1)
        focus = self.centres[0] if len(self.centres) else geometry.centre
        self.planes = planes_through(geometry, focus)
        shown = [scan for plane in self.planes for scan in self._aligned_scans(plane)]
        self.greys = Greys.of(np.concatenate(shown, axis=None))

        span = self.greys.high - self.greys.low
        self._change_limit = float(max(abs(table["mean_change"]), default=_QUIET_CHANGE * span))
        limit = f"{float(f'{self._change_limit:.3g}'):g}"
        self.change_scale = Scale(f"-{limit} darker", "0", f"brighter +{limit}")

        reach = max(np.percentile(abs(self._log_growth(plane)), 99.5) for plane in self.planes)
        fitting = (limit for limit in _GROWTH_LIMITS if np.log(limit) >= reach)
        self._growth_limit = ratio = next(fitting, _GROWTH_LIMITS[-1])
        self.growth_scale = Scale(f"{1 / ratio - 1:+.0%} shrank", "0", f"grew {ratio - 1:+.0%}")

    def film(self, plane: Plane, times: np.ndarray) -> list[Image.Image]:
        frames = self._result.frames(times, window=plane.window)
        return [picture(self.greys.levels(plane.upright(frame)), plane) for frame in frames]

    def later(self, plane: Plane) -> Image.Image:
        """The fixed scan, with its findings outlined."""
        return outlined(picture(self._levels(plane), plane), plane.cut(self.findings.labels))

    def overlays(self, plane: Plane) -> list[Image.Image]:
        """The two scans in two colours: before the flow, and after it."""
        earlier = self._result.frames([0, 1], part="motion", window=plane.window)
        levels = (self.greys.levels(plane.upright(frame)) for frame in earlier)
        return [picture(two_colours(each, self._levels(plane)), plane) for each in levels]

    def change(self, plane: Plane) -> Image.Image:
        amount = plane.cut(self._result.change) / self._change_limit
        return picture(tinted(self._levels(plane), amount), plane)

    def growth(self, plane: Plane) -> Image.Image:
        amount = self._log_growth(plane) / np.log(self._growth_limit)
        return picture(tinted(self._levels(plane), amount), plane)

    def close_ups(self, row: int) -> list[Image.Image]:
        """One finding in the aligned earlier scan and in the later one, on their own grey scale."""
        table, centre = self.findings.table, self.centres[row]
        plane = planes_through(self._geometry, centre)[0]
        earlier, later = self._aligned_scans(plane)
        region = plane.cut(self.findings.labels) == table["label"][row]

        pixel = np.divide(plane.size, later.shape)  # screen pixels to one of the scan
        width = np.max([region.any(axis=1).sum(), region.any(axis=0).sum()] * pixel)
        half = np.minimum(
            max(1.25 * width, max(plane.size) / 16) / pixel, min(plane.size) / 2 / pixel
        )
        middle = np.clip(plane.locate(centre) * later.shape, half, later.shape - half)
        (top, left), (bottom, right) = middle - half, middle + half
        near = np.s_[int(top) : int(bottom) + 1, int(left) : int(right) + 1]
        greys = Greys.of(np.stack([earlier[near], later[near]]))

        def magnified(levels: np.ndarray, how: Image.Resampling) -> Image.Image:
            box = (max(left, 0), max(top, 0), min(right, later.shape[1]), min(bottom, len(later)))
            return Image.fromarray(levels.astype(np.uint8)).resize((_CLOSE_UP_SIDE,) * 2, how, box)

        pair = [
            magnified(greys.levels(each), Image.Resampling.BICUBIC) for each in (earlier, later)
        ]
        inside = np.asarray(magnified(255 * region, Image.Resampling.BILINEAR)) > 127
        return [pair[0], outlined(pair[1], inside)]

    def _aligned_scans(self, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
        """The earlier scan, warped and in the later one's units, and the later one."""
        later = plane.cut(self._result.fixed)
        return later - plane.cut(self._result.change), later

    def _levels(self, plane: Plane) -> np.ndarray:
        return self.greys.levels(plane.cut(self._result.fixed))

    def _log_growth(self, plane: Plane) -> np.ndarray:
        ratio = np.nan_to_num(plane.cut(self._result.jacobian), nan=1.0).clip(1e-3, 1e3)
        tissue = ndimage.uniform_filter(self._levels(plane), 5) > _AIR_LEVEL
        return np.log(ratio) * ndimage.binary_fill_holes(tissue)  # lungs and ventricles are holes
