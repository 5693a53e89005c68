"""Compare scans by their pixels, where names and headers leave a match open.

Coarse copies and a rigid alignment are enough, since only the ranking of likenesses is used.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry

VOXELS_ACROSS = 56
_SCALP_VOXELS = 3  # left out of comparisons: skin is bright against air in every sequence
_FEWEST_SHARED = 0.3  # of the smaller scan's voxels, for two to show the same part of the body
_ORGAN_HU = (20, 180)  # above fluid, and below bone and swallowed contrast
_EVEN_HU = 30  # the most by which neighbours differ within a solid organ


@dataclass(frozen=True, eq=False)
class Thumbnail:
    image: sitk.Image
    is_mask: bool  # it is made of flat regions, as no scan is

    @classmethod
    def of(cls, scan: sitk.Image) -> "Thumbnail":
        values = sitk.GetArrayFromImage(scan).astype(np.float32)
        values[~np.isfinite(values)] = 0
        np.maximum(values, -1024, out=values)  # CT is padded with lower values than air's
        step = max(np.multiply(scan.GetSize(), scan.GetSpacing())[:2]) / VOXELS_ACROSS
        factors = np.rint(step / np.array(scan.GetSpacing())).clip(1, scan.GetSize())
        image = sitk.BinShrink(Geometry.of(scan).image(values), [*map(int, factors)])
        return cls(image, _is_mask(values))

    @cached_property
    def values(self) -> np.ndarray:
        return sitk.GetArrayFromImage(self.image)

    @property
    def levels(self) -> tuple[float, float]:
        """Its lowest and its highest point along the body, in mm."""
        grid = Geometry.of(self.image)
        heights = grid.to_world(grid.corners)[:, 2]
        return heights.min(), heights.max()

    @cached_property
    def organ_level(self) -> float:
        """The HU of a CT's large, even organs. In the abdomen it peaks in the portal phase."""
        lowest = sitk.GetArrayFromImage(sitk.GrayscaleErode(self.image))
        highest = sitk.GetArrayFromImage(sitk.GrayscaleDilate(self.image))
        is_organ = (lowest > _ORGAN_HU[0]) & (highest < _ORGAN_HU[1])
        even = self.values[is_organ & (highest - lowest < _EVEN_HU)]
        return float(np.percentile(even, 75)) if len(even) else 0.0  # muscle fills the lower half

    @cached_property
    def body(self) -> sitk.Image:
        low, high = np.percentile(self.values, [2, 98])
        return self.image > float(low + (high - low) / 8)

    @cached_property
    def interior(self) -> np.ndarray:
        closed = sitk.BinaryMorphologicalClosing(self.body, [2] * 3)
        return sitk.GetArrayFromImage(sitk.BinaryErode(closed, [_SCALP_VOXELS] * 3)) > 0


def alignment(fixed: Thumbnail, moving: Thumbnail) -> sitk.Transform:
    """The rigid map from the points of one volume to those of another, of any sequence."""
    bodies = [sitk.Cast(each.body, sitk.sitkFloat32) for each in (fixed, moving)]
    moments = sitk.CenteredTransformInitializerFilter.MOMENTS
    with suppress(RuntimeError):  # ITK gives up on a blank scan, or on too little overlap
        start = sitk.CenteredTransformInitializer(*bodies, sitk.Euler3DTransform(), moments)
        transform = max(
            _slid(start, fixed, moving), key=lambda pose: correlation(fixed, moving, pose)
        )
        method = sitk.ImageRegistrationMethod()
        method.SetMetricAsMattesMutualInformation(24)
        method.SetMetricSamplingStrategy(method.REGULAR)
        method.SetMetricSamplingPercentagePerLevel([0.5, 0.1], seed=1)
        method.SetInterpolator(sitk.sitkLinear)
        method.SetOptimizerAsRegularStepGradientDescent(4.0, 0.1, 40)
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetShrinkFactorsPerLevel([2, 1])
        method.SetSmoothingSigmasPerLevel([0, 0])
        method.SetInitialTransform(transform)
        return method.Execute(fixed.image, moving.image)
    return sitk.Euler3DTransform()


def correlation(fixed: Thumbnail, moving: Thumbnail, transform: sitk.Transform) -> float:
    """Near 1 for one sequence at two visits, and far lower for two sequences."""
    one, other = _shared(fixed, moving, transform)
    if not (len(one) and np.ptp(one) and np.ptp(other)):
        return -1.0
    return float(np.corrcoef(one, other)[0, 1])


def _is_mask(values: np.ndarray) -> bool:
    rows = values.reshape(-1, values.shape[-1])
    rows = rows[:: 1 + len(rows) // 4096]
    is_marked = rows[:, 1:] != rows.min()
    is_flat = rows[:, 1:] == rows[:, :-1]
    return len(np.unique(rows)) <= 8 or bool(is_flat[is_marked].mean() > 0.8)


def _slid(start: sitk.Transform, fixed: Thumbnail, moving: Thumbnail) -> list[sitk.Transform]:
    """`start` at each level of the body, since one scan may cover much more than the other."""
    lengths = [np.ptp(each.levels) for each in (fixed, moving)]
    step = 2 * min(fixed.image.GetSpacing())
    count = int(abs(lengths[0] - lengths[1]) / 2 / step) + 2
    poses = [sitk.Euler3DTransform(start) for _ in range(2 * count + 1)]
    for level, pose in enumerate(poses, -count):
        pose.SetTranslation(np.add(pose.GetTranslation(), (0, 0, level * step)).tolist())
    return [*poses]


def _shared(
    fixed: Thumbnail, moving: Thumbnail, transform: sitk.Transform
) -> tuple[np.ndarray, np.ndarray]:
    """The values of both inside the body, where both were scanned."""
    laid = sitk.Resample(moving.image, fixed.image, transform, sitk.sitkLinear, np.nan)
    other = sitk.GetArrayFromImage(laid)
    both = fixed.interior & np.isfinite(other)
    voxels = [np.prod(each.image.GetSpacing()) for each in (fixed, moving)]
    smaller = min(fixed.interior.sum(), moving.interior.sum() * voxels[1] / voxels[0])
    both &= both.sum() >= _FEWEST_SHARED * smaller
    return fixed.values[both], other[both]
