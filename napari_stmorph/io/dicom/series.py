"""Sort DICOM frames into series, slices and phases, and stack them. GDCM decodes the pixels."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.dicom.headers import Frame, read_frames
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.images import add_notes, straighten
from napari_stmorph.io.itk_file import damaged, reading

SAME_PLACE_MM = 0.01
# Slices may stray by this fraction of their gap from even steps: positions are rounded text.
EVEN_STEPS_TOLERANCE = 0.05
# Resampling may multiply the slices by this much. Beyond it, most of a volume would be invented.
MOST_SLICES_GAINED = 3


class Series:
    """Parallel frames of one size and one series. A phase is a rank in time at each position."""

    def __init__(self, frames: list[Frame]) -> None:
        self._slices: list[list[Frame]] = []
        normal = frames[0].normal
        depths = [float(normal @ frame.position) if frame.position else 0.0 for frame in frames]
        self._depths: list[float] = []
        for depth, frame in sorted(zip(depths, frames, strict=True), key=lambda pair: pair[0]):
            if not self._depths or depth - self._depths[-1] > SAME_PLACE_MM:
                self._depths.append(depth)
                self._slices.append([])
            self._slices[-1].append(frame)
        for repeats in self._slices:
            repeats.sort(key=lambda frame: frame.time)
        first = frames[0]
        self.size: tuple[int, ...] = (*first.size, len(self._slices))
        self.phases = max(map(len, self._slices))
        name = f"{first.series_name} (series number {first.series_number})".strip()
        self.description = f"{name}, {describe_size(self.size)}"

    def frames(self, phase: int, slice_index: int | None) -> list[Frame]:
        """The frames of one phase, in the order of the image's slices."""
        chosen = range(len(self._slices)) if slice_index is None else [slice_index]
        for index in chosen:
            if len(self._slices[index]) < self.phases:
                raise ValueError(
                    f"{self._slices[index][0].path.parent} has {self.phases} phases, but only "
                    f"{len(self._slices[index])} at slice {index}, so their order is unknown. "
                    "Restore the missing files, or pick a complete slice."
                )
        return [self._slices[index][phase] for index in chosen]

    def read(self, phase: int, slice_index: int | None, *, labels: bool) -> sitk.Image:
        frames = self.frames(phase, slice_index)
        depths = np.array(self._depths if slice_index is None else [self._depths[slice_index]])
        even_depths, notes = _even_out(depths, frames)
        values, spacing = _decode(frames)
        if notes:
            values = _interpolate(values, depths, even_depths, labels=labels)
        geometry = _geometry(frames, depths, spacing, len(values))
        image = add_notes(geometry.image(values, vector=values.ndim == 4), notes)
        return straighten(image, labels=labels)


def find_series(paths: Iterable[Path]) -> list[Series]:
    """Group DICOM files. A localiser's planes share a series, but make no stack, so they part."""
    frames = {
        (frame.series, frame.instance, frame.position, frame.time): frame  # copies count once
        for path in paths
        for frame in read_frames(path)
    }
    groups: dict[tuple[object, ...], list[list[Frame]]] = {}
    for frame in sorted(frames.values(), key=lambda f: (f.series_number, f.series, f.time)):
        stacks = groups.setdefault((frame.series, frame.size, len(frame.pixel_spacing)), [])
        stack = next((stack for stack in stacks if _alike(stack[0], frame)), None)
        if stack is None:
            stacks.append([frame])
        else:
            stack.append(frame)
    return [Series(stack) for stacks in groups.values() for stack in stacks]


def _alike(one: Frame, other: Frame) -> bool:
    ours, theirs = (frame.orientation + frame.pixel_spacing for frame in (one, other))
    return all(abs(a - b) < 1e-3 for a, b in zip(ours, theirs, strict=True))


def _even_out(depths: np.ndarray, frames: list[Frame]) -> tuple[np.ndarray, list[str]]:
    """Evenly spaced depths, with a note on the worst gap if the slices are not at them."""
    even = np.linspace(depths[0], depths[-1], len(depths))
    if len(depths) < 3 or np.abs(depths - even).max() <= EVEN_STEPS_TOLERANCE * (even[1] - even[0]):
        return depths, []
    gaps = np.diff(depths)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    worst = int(np.abs(gaps - usual).argmax())
    cause = (
        f"slices are missing or unevenly spaced: the gap between slices {worst} and {worst + 1} "
        f"is {gaps[worst]:.4g} mm, where the usual gap is {usual:.4g} mm"
    )
    count = round((depths[-1] - depths[0]) / usual) + 1
    if count > MOST_SLICES_GAINED * len(depths):
        raise ValueError(
            f"In {frames[0].path.parent}, {cause}. Restore the missing files, or pick one slice."
        )
    note = f"Its {cause}. It was resampled to even gaps, so findings there may be false."
    return np.linspace(depths[0], depths[-1], count), [note]


def _decode(frames: list[Frame]) -> tuple[np.ndarray, tuple[float, ...]]:
    """The true values, and the spacing that GDCM found."""
    planes: dict[tuple[Path, int], np.ndarray] = {}
    for path in dict.fromkeys(frame.path for frame in frames):
        with reading(path):
            image = sitk.ReadImage(str(path))
        values = sitk.GetArrayViewFromImage(image)
        for frame in (frame for frame in frames if frame.path is path):
            if frame.index >= len(values):
                raise damaged(path)
            planes[path, frame.index] = _rescaled(values[frame.index].copy(), frame, frames[0])
    return np.stack([planes[frame.path, frame.index] for frame in frames]), image.GetSpacing()


def _rescaled(plane: np.ndarray, frame: Frame, first: Frame) -> np.ndarray:
    """Mend GDCM's values where the rescale differs by frame.

    GDCM gives all frames of a file the rescale of its first. And it inverts MONOCHROME1 before
    it rescales, which would shift each slice by its own amount.
    """
    if frame.rescale != frame.file_rescale:
        (slope, intercept), (used_slope, used_intercept) = frame.rescale, frame.file_rescale
        plane = (plane.astype(np.float32) - used_intercept) * (slope / used_slope) + intercept
    if frame.inverted_about is not None and frame.rescale != first.rescale:
        slope, intercept = np.subtract(first.rescale, frame.rescale)
        plane = (plane + (slope * frame.inverted_about + 2 * intercept)).astype(np.float32)
    return plane


def _interpolate(
    values: np.ndarray, depths: np.ndarray, wanted: np.ndarray, *, labels: bool
) -> np.ndarray:
    places = np.interp(wanted, depths, np.arange(len(depths)))
    if labels:
        return values[places.round().astype(int)]
    below = np.minimum(places.astype(int), len(depths) - 2)
    weights = (places - below).astype(np.float32).reshape(-1, *[1] * (values.ndim - 1))
    return (1 - weights) * values[below] + weights * values[below + 1]


def _geometry(
    frames: list[Frame], depths: np.ndarray, spacing: tuple[float, ...], count: int
) -> Geometry:
    """The third axis runs through the slices' positions, so gantry tilt shows as a shear."""
    first = frames[0]
    in_plane = spacing[:2]
    # GDCM looks in the tag that suits the modality, and gives 1 mm if that tag is absent.
    if first.pixel_spacing and min(first.pixel_spacing) > 0 and in_plane == (1, 1):
        in_plane = first.pixel_spacing
    positions = np.array([frame.position or (0, 0, 0) for frame in frames], float)
    step = first.normal * abs(spacing[2])
    if count > 1:
        step = (positions[-1] - positions[0]) / (count - 1)
        along = (depths - depths[0]) / (depths[-1] - depths[0]) * (count - 1)
        strays = np.linalg.norm(positions - positions[0] - np.outer(along, step), axis=1)
        if strays.max() > min(in_plane) / 2:
            raise ValueError(
                f"In {first.path.parent}, slice {strays.argmax()} lies {strays.max():.3g} mm to "
                "one side of the stack. Give one stack in a folder, or pick one slice."
            )
    axes = np.column_stack([first.orientation[:3], first.orientation[3:], step])
    lengths = np.linalg.norm(axes, axis=0)
    direction = (axes / lengths).ravel().tolist()
    return Geometry((*first.size, count), (*in_plane, lengths[2]), positions[0].tolist(), direction)
