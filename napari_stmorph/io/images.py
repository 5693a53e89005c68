"""Bring an image as it was stored to the form that is registered: grey, in 2D or 3D, unsheared."""

from collections.abc import Sequence

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.checks import LUMINANCE
from napari_stmorph.io.geometry import Geometry, describe_size, pixels

# A shear that moves no voxel by more than this fraction of one is not worth a resampling.
NEGLIGIBLE_SHEAR = 0.1
_NOTES = "stmorph_notes"


def notes(image: sitk.Image) -> list[str]:
    """What the reader had to do to this image. These become warnings on a result."""
    return image.GetMetaData(_NOTES).splitlines() if image.HasMetaDataKey(_NOTES) else []


def add_notes(image: sitk.Image, sentences: list[str]) -> sitk.Image:
    if sentences:
        image.SetMetaData(_NOTES, "\n".join([*notes(image), *sentences]))
    return image


def spatial(name: str, image: sitk.Image) -> sitk.Image:
    """Drop a time axis of length 1, and refuse what is not one real image."""
    size = image.GetSize()
    if 0 in size:
        raise ValueError(f"{name} is empty ({describe_size(size)}). Give an image with pixels.")
    if "complex" in image.GetPixelIDTypeAsString():
        raise TypeError(f"{name} is complex. Give its magnitude (sitk.ComplexToModulus).")
    if any(length > 1 for length in size[3:]):
        raise ValueError(
            f"{name} is {len(size)}D ({describe_size(size)}): it holds {np.prod(size[3:])} "
            "phases. Pick one, as in image[:, :, :, 0]."
        )
    if "label" in image.GetPixelIDTypeAsString():
        image = sitk.LabelMapToLabel(image)
    return image[(..., *[0] * len(size[3:]))] if size[3:] else image


def one_slice(image: sitk.Image, index: int | None) -> sitk.Image:
    """A slice along the third axis, as a volume one voxel thick. None stands for all."""
    return image if index is None or image.GetDimension() == 2 else image[:, :, index : index + 1]


def may_be_colour(size: tuple[int, ...], components: int, pixel_type: int) -> bool:
    """Tell colour channels from phases, which NRRD and MetaImage also store in each voxel."""
    is_slice = sum(length > 1 for length in size) <= 2
    return 2 <= components <= 4 and (is_slice or pixel_type == sitk.sitkVectorUInt8)


def grey(name: str, image: sitk.Image) -> sitk.Image:
    """The luminance of a colour image. Grey stored as colour keeps its exact values."""
    if "vector" not in image.GetPixelIDTypeAsString():
        return image
    geometry, count = Geometry.of(image), image.GetNumberOfComponentsPerPixel()
    values = pixels(image).reshape(*geometry.shape, count)
    is_colour = may_be_colour(image.GetSize(), count, image.GetPixelID()) and not (values < 0).any()
    channels = values[..., : 3 if count > 2 else 1] if is_colour else values
    if (channels == channels[..., :1]).all():
        return add_notes(geometry.image(channels[..., 0]), notes(image))
    if not is_colour:
        raise ValueError(
            f"{name} holds {count} values in each voxel, and they are not a colour. "
            "Pick one with sitk.VectorIndexSelectionCast."
        )
    return add_notes(geometry.image(channels @ LUMINANCE), notes(image))


def check_shows_something(name: str, values: np.ndarray) -> None:
    """The array interface refuses these too, but only after the wait for Numba and SciPy."""
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if not lowest < highest:
        what = "all NaN" if np.isnan(lowest) else f"constant (every pixel is {lowest:g})"
        raise ValueError(f"{name} is {what}: it shows nothing to register. Check the scan.")


def with_spacing(image: sitk.Image, spacing: Sequence[float] | None) -> sitk.Image:
    """Set the user's spacing, as x, y, z. That of a slice may leave out its thickness."""
    if spacing is None:
        return image
    size, own = image.GetSize(), image.GetSpacing()
    axes = [axis for axis, n in enumerate(size) if n > 1 or len(spacing) == len(size)]
    if len(axes) != len(spacing):
        raise ValueError(
            f"spacing needs {len(axes)} numbers for an image of {describe_size(size)}, "
            f"not {len(spacing)}."
        )
    given = dict(zip(axes, spacing, strict=True))
    image.SetSpacing([given.get(axis, step) for axis, step in enumerate(own)])
    if np.allclose(own, 1) or np.allclose(own, image.GetSpacing()):
        return image
    stated = describe_size([f"{step:.4g}" for step in own])
    return add_notes(image, [f"The spacing given replaced its own, of {stated} mm."])


def _is_sheared(true: Geometry, upright: Geometry) -> bool:
    drift = upright.to_index(true.to_world(true.corners)) - true.corners
    return bool(np.abs(drift).max(initial=0) > NEGLIGIBLE_SHEAR)


def straighten(image: sitk.Image, *, labels: bool) -> sitk.Image:
    """Resample a volume whose axes are not at right angles onto a grid whose axes are.

    NIfTI's qform and most of ITK assume right angles. The slices keep their planes, and the grid
    grows to hold them all. Its new corners repeat the nearest edge.
    """
    axes, upper = np.linalg.qr(np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing())
    axes, spacing = axes * np.sign(np.diag(upper)), np.abs(np.diag(upper))
    upright = Geometry(image.GetSize(), spacing.tolist(), image.GetOrigin(), axes.ravel().tolist())
    true = Geometry.of(image)
    if not _is_sheared(true, upright):
        image.SetSpacing(upright.spacing)
        image.SetDirection(upright.direction)
        return image
    reach = (true.to_world(true.corners) - true.origin) @ axes / spacing
    first, last = reach.min(axis=0).round(), reach.max(axis=0).round()
    resampled = sitk.Resample(
        image,
        (last - first + 1).astype(int).tolist(),
        sitk.Transform(),
        sitk.sitkNearestNeighbor if labels else sitk.sitkLinear,
        (true.origin + axes @ (first * spacing)).tolist(),
        upright.spacing,
        upright.direction,
        useNearestNeighborExtrapolator=True,
    )
    cosines = np.abs(np.sum(axes * np.reshape(true.direction, (3, 3)), axis=0))
    degrees = np.degrees(np.arccos(min(1.0, cosines.min())))
    note = (
        f"Its axes are sheared by {degrees:.1f} degrees (gantry tilt), so it was resampled onto "
        "a grid with right angles."
    )
    return add_notes(resampled, [*notes(image), note])
