"""Bring an image as it was stored to the form that is registered: grey, in 2D or 3D, unsheared."""

from collections.abc import Callable, Sequence

import numpy as np
import SimpleITK as sitk

from napari_stmorph.inputs.checks import LUMINANCE
from napari_stmorph.inputs.limits import check_size
from napari_stmorph.inputs.visit import seems_oriented
from napari_stmorph.io.dates import DATE_KEY
from napari_stmorph.io.geometry import SFORM_KEY, Geometry, describe_size, pixels
from napari_stmorph.io.meaning import MEANING_KEY
from napari_stmorph.io.patients import PATIENT_KEY
from napari_stmorph.io.sequences import SEQUENCE_KEY
from napari_stmorph.io.units import MILLIMETRES_PER_INCH

# A shear that moves no voxel by more than this fraction of one is not worth a resampling.
NEGLIGIBLE_SHEAR = 0.1
NO_PIXEL_SIZE = "It states no pixel size, so lengths and sizes are in pixels, not millimetres."
_SCREEN_DPI = (72, 96)  # what programs write when they know no size
_NOTES, _PLACE, _ORIENTATION = "stmorph_notes", "stmorph_place", "stmorph_orientation"
_ITK_ORIENTATION = "0020|0037"  # as SimpleITK's own DICOM reader leaves it


def notes(image: sitk.Image) -> list[str]:
    """What the reader had to do to this image. These become warnings on a result."""
    noted = image.GetMetaData(_NOTES).splitlines() if image.HasMetaDataKey(_NOTES) else []
    # The caller may since have set a spacing.
    return [note for note in noted if note != NO_PIXEL_SIZE or image.GetSpacing()[0] == 1]


def add_notes(image: sitk.Image, sentences: list[str]) -> sitk.Image:
    if sentences:
        image.SetMetaData(_NOTES, "\n".join([*notes(image), *sentences]))
    return image


def resolution_notes(spacing: Sequence[float]) -> list[str]:
    """A note if a picture's spacing is that of a screen."""
    return [
        f"Its pixel size comes from {dpi} dpi, which programs write by default, so sizes in "
        "millimetres may be false."
        for dpi in _SCREEN_DPI
        if np.allclose(spacing, MILLIMETRES_PER_INCH / dpi, rtol=1e-3)
    ]


def with_place(image: sitk.Image, is_stated: bool) -> sitk.Image:
    """Record whether the file says where the image lies. Its geometry alone cannot always tell."""
    image.SetMetaData(_PLACE, "stated" if is_stated else "unknown")
    return image


def with_orientation(image: sitk.Image, is_stated: bool) -> sitk.Image:
    """Record that the file says which way the patient lies, even if that way is the identity."""
    if is_stated:
        image.SetMetaData(_ORIENTATION, "stated")
    return image


def has_orientation(image: sitk.Image) -> bool:
    """Whether the image's axes are the patient's. Exactly axial DICOM looks as if it had none."""
    is_stated = any(map(image.HasMetaDataKey, (_ORIENTATION, _ITK_ORIENTATION)))
    return (is_stated and image.GetDimension() > 2) or seems_oriented(Geometry.of(image))


def has_place(image: sitk.Image) -> bool:
    """Whether the image says where it lies. A picture does not, even if it has a spacing."""
    said = image.GetMetaData(_PLACE) if image.HasMetaDataKey(_PLACE) else ""
    grid = Geometry.of(image)
    if said == "stated" or not np.allclose(grid.origin, 0):
        return True
    # An array that nibabel saved with the identity, which is in RAS, has x and y reversed.
    directions = np.reshape(grid.direction, (grid.dimension, -1))
    reversals = np.diag([-1, -1, 1][: grid.dimension])
    is_plain = np.allclose(directions, np.eye(grid.dimension))
    if said == "unknown" and is_plain:
        return False
    return not (np.allclose(grid.spacing, 1) and (is_plain or np.allclose(directions, reversals)))


def has_pixel_size(image: sitk.Image) -> bool:
    """Whether the image's spacing was stated, and is no program's default."""
    doubts = {NO_PIXEL_SIZE, *resolution_notes(image.GetSpacing()[:2])}
    is_stated = has_orientation(image) or not Geometry.of(image).is_bare
    return is_stated and doubts.isdisjoint(notes(image))


def inherit(image: sitk.Image, source: sitk.Image) -> sitk.Image:
    """Give `image` what the reader recorded on `source`, which ITK's filters drop."""
    for key in (
        _NOTES,
        _PLACE,
        _ORIENTATION,
        PATIENT_KEY,
        DATE_KEY,
        SEQUENCE_KEY,
        MEANING_KEY,
        SFORM_KEY,
    ):
        if source.HasMetaDataKey(key):
            image.SetMetaData(key, source.GetMetaData(key))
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
    if index is None or image.GetDimension() == 2:
        return image
    return inherit(image[:, :, index : index + 1], image)


def is_colour(
    size: Sequence[int],
    count: int,
    is_bytes: bool,
    read_channels: Callable[[], Sequence[np.ndarray] | np.ndarray],
) -> bool:
    """Tell a colour from phases, in a file that does not say what a voxel's `count` values are.

    Three or four bytes are a colour, and so is a small slice whose first three values agree.
    """
    if count not in (3, 4) or is_bytes:
        return count in (3, 4)
    if sum(length > 1 for length in size) > 2 or max(size) > 2**13:
        return False
    red, green, blue = read_channels()[:3]
    return np.array_equal(red, green) and np.array_equal(red, blue)


def grey(name: str, image: sitk.Image, *, is_read: bool = False) -> sitk.Image:
    """The luminance of a colour image. Grey stored as colour keeps its exact values.

    An image that `is_read` from a file is a colour if it is a vector: other values became phases.
    """
    if "vector" not in image.GetPixelIDTypeAsString():
        return image
    geometry, count = Geometry.of(image), image.GetNumberOfComponentsPerPixel()
    values = pixels(image).reshape(*geometry.shape, count)
    is_slice = len(geometry.shape) <= 2
    may_be_colour = is_slice or (count > 2 and (is_read or values.dtype == np.uint8))
    coloured = 2 <= count <= 4 and may_be_colour and not (values < 0).any()
    channels = values[..., : 3 if count > 2 else 1] if coloured else values
    if (channels == channels[..., :1]).all():
        return inherit(geometry.image(channels[..., 0]), image)
    if not coloured:
        raise ValueError(
            f"{name} holds {count} values in each voxel, and they are not a colour. "
            "Pick one with sitk.VectorIndexSelectionCast."
        )
    return inherit(geometry.image(channels @ LUMINANCE), image)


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


def straighten(name: str, image: sitk.Image, *, labels: bool) -> sitk.Image:
    """Resample an image whose axes are not at right angles onto a grid whose axes are.

    NIfTI's qform and most of ITK assume right angles. The slices keep their planes, and the grid
    grows to hold them all. Its new corners repeat the nearest edge, or hold no label.
    """
    true = Geometry.of(image)
    directions = np.reshape(true.direction, (true.dimension, -1))
    if np.allclose(directions.T @ directions, np.eye(true.dimension), rtol=0, atol=1e-9):
        return image
    axes, upper = np.linalg.qr(directions * true.spacing)
    axes, spacing = axes * np.sign(np.diag(upper)), np.abs(np.diag(upper))
    upright = Geometry.of_steps(true.size, axes * spacing, true.origin, true.spacing)
    if not true.shape or not _is_sheared(true, upright):
        image.SetSpacing(upright.spacing)
        image.SetDirection(upright.direction)
        return image
    reach = (true.to_world(true.corners) - true.origin) @ axes / spacing
    first, last = reach.min(axis=0).round(), reach.max(axis=0).round()
    size = [int(length) for length in last - first + 1]
    check_size(f"{name} is sheared, and set upright it", size)
    resampled = sitk.Resample(
        image,
        size,
        sitk.Transform(true.dimension, sitk.sitkIdentity),
        sitk.sitkNearestNeighbor if labels else sitk.sitkLinear,
        (true.origin + axes @ (first * spacing)).tolist(),
        upright.spacing,
        upright.direction,
        useNearestNeighborExtrapolator=not labels,
    )
    cosines = np.abs(np.sum(axes * directions, axis=0)) / np.linalg.norm(directions, axis=0)
    degrees = np.degrees(np.arccos(min(1.0, cosines.min())))
    note = (
        f"Its axes are sheared by {degrees:.1f} degrees (gantry tilt), so it was resampled onto "
        "a grid with right angles."
    )
    return add_notes(inherit(resampled, image), [note])
