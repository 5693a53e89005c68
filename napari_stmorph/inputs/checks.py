"""Turn what a caller passes into clean arrays, or say which argument is wrong and why."""

import numbers
from typing import Any

import numpy as np

from napari_stmorph.inputs.limits import check_size
from napari_stmorph.inputs.warnings import CodedWarning

LUMINANCE = np.array([0.2125, 0.7154, 0.0721], np.float32)  # Rec. 709, as in ITK
MOST_ANISOTROPY = 10_000
MOST_CHANNELS = 64  # more is nearly always an axis of space


def real_array(name: str, value: Any) -> np.ndarray:
    """`value` as an array of real numbers, in its own type."""
    if hasattr(value, "GetSpacing"):
        raise TypeError(f"{name} is a SimpleITK image, not an array: use napari_stmorph.sitk.")
    if isinstance(getattr(value, "shape", None), tuple):
        check_size(name, value.shape)  # before a lazy array is loaded
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Pass its magnitude, np.abs({name}).")
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be an array of real numbers, not {type(value).__name__} of "
            f"{array.dtype}. For files, use napari_stmorph.sitk."
        )
    return array


def is_colour(array: np.ndarray, spacing: tuple[float, ...] | None) -> bool:
    """Whether the last axis holds RGB or RGBA. A spacing for every axis says that it does not."""
    if array.ndim < 3 or array.shape[-1] not in (3, 4):
        return False
    if spacing is not None:
        return len(spacing) == array.ndim - 1
    return array.dtype == np.uint8 or is_grey(array)


def is_grey(colours: np.ndarray) -> bool:
    return all(np.array_equal(colours[..., 0], colours[..., k], equal_nan=True) for k in (1, 2))


def grey_image(
    name: str, value: Any, spacing: tuple[float, ...] | None = None
) -> tuple[np.ndarray, list[CodedWarning]]:
    """Return a float32 copy of an image, with NaN where it is masked, and any warnings."""
    array, warnings = real_array(name, value), []
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}.")
    with np.errstate(over="ignore"):
        image = np.array(array, np.float32, order="C")
    if np.ma.is_masked(value):
        image[np.ma.getmaskarray(value)] = np.nan
    if is_colour(array, spacing):
        if is_grey(array):
            image = image[..., 0].copy()
        else:
            image = image[..., :3] @ LUMINANCE
            if spacing is None and array.ndim == 3:
                text = (
                    "Its last axis was read as colour, and its luminance used. "
                    "If it is a thin volume, give spacing for all three axes."
                )
                warnings.append(CodedWarning("read_as_colour", text))
    if not 1 <= len(long_axes(image.shape)) <= 3:
        raise ValueError(
            f"{name} must be a signal, a slice or a volume (1, 2 or 3 dimensions), but its shape "
            f"is {array.shape}. If it is 4D, pick one time point, such as {name}[0]."
        )
    return image, warnings


def long_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes that are solved on: those longer than one pixel."""
    return [axis for axis, size in enumerate(shape) if size > 1]


def check_same_kind(
    fixed: tuple[int, ...], moving: tuple[int, ...], names: tuple[str, str]
) -> None:
    """Refuse two shapes that differ in their number of dimensions."""
    kinds = [("signal", "slice", "volume")[len(long_axes(shape)) - 1] for shape in (fixed, moving)]
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"{names[0]} is a {kinds[0]} {fixed} but {names[1]} is a {kinds[1]} {moving}. Both "
            "need the same number of dimensions: give all slices or all volumes."
        )


def check_period(fixed: tuple[int, ...], moving: tuple[int, ...]) -> None:
    """Refuse two shapes that cannot be one period each of the same domain."""
    if [size for size in fixed if size > 1] != [size for size in moving if size > 1]:
        raise ValueError(
            f"boundary='periodic' needs images of the same shape, but fixed is {fixed} and "
            f"moving is {moving}. Resample one, or use boundary='free'."
        )


def solved_spacing(spacing: tuple[float, ...] | None, shape: tuple[int, ...]) -> np.ndarray:
    """The pixel size along each long axis."""
    axes = long_axes(shape)
    if spacing is None:
        return np.ones(len(axes))
    if len(spacing) not in (len(shape), len(axes)):
        raise ValueError(
            f"spacing has {len(spacing)} values but fixed has shape {shape}. Give one per axis."
        )
    sizes = np.array(spacing)[axes] if len(spacing) == len(shape) else np.array(spacing)
    if sizes.max() > MOST_ANISOTROPY * sizes.min():
        raise ValueError(
            f"spacing is {spacing}, but no pixel may be over {MOST_ANISOTROPY:,} times as long as "
            "it is wide. Give every axis in the same unit."
        )
    return sizes


def on_grid(name: str, value: Any, shape: tuple[int, ...], owner: str) -> np.ndarray:
    """`value` without axes of length 1, if it has the shape of the `owner` image."""
    array = real_array(name, value)
    if array.squeeze().shape != tuple(size for size in shape if size > 1):
        raise ValueError(
            f"{name} has shape {array.shape}, but must lie on the {owner} grid, of shape {shape}."
        )
    return array.squeeze()


def pixel_mask(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """A mask on the fixed grid, true wherever `value` is neither zero nor NaN."""
    return None if value is None else np.nan_to_num(on_grid(name, value, shape, "fixed")) != 0


def finite_array(name: str, value: Any) -> np.ndarray:
    """`value` as finite float64 numbers."""
    array = real_array(name, value).astype(np.float64)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity, but must be finite.")
    return array


def film_times(value: Any) -> np.ndarray:
    """A list of times in the film."""
    times = np.atleast_1d(finite_array("times", value))
    if times.ndim != 1 or (times < 0).any() or (times > 1).any():
        raise ValueError("times must be a list of numbers from 0 (moving) to 1 (fixed).")
    return times


def label_map(name: str, labels: np.ndarray) -> np.ndarray:
    """`labels` as they are, if they are whole numbers."""
    if labels.dtype.kind == "f" and not (np.isfinite(labels) & (labels == labels.round())).all():
        raise ValueError(f"{name} must hold whole numbers, one for each structure.")
    return labels


def window_of(window: Any, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """One forward slice for each axis, none of them empty; by default the whole grid."""
    slices = (slice(None),) * len(shape) if window is None else tuple(window)
    if len(slices) != len(shape) or not all(
        isinstance(rows, slice) and (rows.step or 1) > 0 and range(size)[rows]
        for rows, size in zip(slices, shape, strict=True)
    ):
        raise ValueError(f"window must hold one slice that is not empty for each axis of {shape}.")
    return slices


def channel_axis_of(name: str, array: np.ndarray, axis: Any) -> int:
    """`axis`, if the array has it and another."""
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"channel_axis must be a whole number or None, not {axis!r}.")
    if array.ndim < 2 or not -array.ndim <= int(axis) < array.ndim:
        raise ValueError(f"channel_axis is {axis}, but {name} has shape {array.shape}.")
    if array.shape[int(axis)] > MOST_CHANNELS:
        raise ValueError(
            f"{name} has shape {array.shape}, so channel_axis={axis} gives it over "
            f"{MOST_CHANNELS} channels. Check the axis, or pick some channels."
        )
    return int(axis)


def check_progress(progress: Any) -> None:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function that takes a Step, not {progress!r}.")
