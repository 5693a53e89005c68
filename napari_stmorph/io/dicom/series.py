"""Sort the frames of one DICOM series into slices and phases, and stack them."""

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress

import numpy as np
import SimpleITK as sitk

from napari_stmorph.io.dicom.elements import Elements, read_dataset
from napari_stmorph.io.dicom.headers import Frame, depths_of
from napari_stmorph.io.dicom.order import ranked
from napari_stmorph.io.dicom.passes import JOINED, joined, phases_of_passes
from napari_stmorph.io.dicom.planes import EVEN_STEPS_TOLERANCE, distinct
from napari_stmorph.io.dicom.values import planes_of, true_values
from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.images import add_notes, with_orientation, with_place
from napari_stmorph.io.meaning import with_meaning
from napari_stmorph.io.patients import with_patient_mark
from napari_stmorph.io.refusals import UnreadableFileError, damaged_grid, reading
from napari_stmorph.io.sequences import Protocol, name_sequence
from napari_stmorph.io.source import Source

# Resampling may multiply the slices by this much. Beyond it, most of a volume would be invented.
MOST_SLICES_GAINED = 3


class Series(Source):
    """Parallel frames of one size and one series. A phase is a rank at each position.

    Where ranks would mix the table's passes, each phase is a stack with its own extent.
    """

    def __init__(self, frames: list[Frame]) -> None:
        self.first = first = frames[0]
        self.path, self.frame_of_reference = first.path, first.frame_of_reference
        self.is_gated = any(frame.rank.is_gated for frame in frames)
        self._depths, indices = distinct(depths_of(frames))
        slices: list[list[Frame]] = [[] for _ in self._depths]
        for index, frame in zip(indices, frames, strict=True):
            slices[index].append(frame)
        self._slices = ranked([[(f.rank, f) for f in each] for each in _without_copies(slices)])
        # MR takes alternate slices in separate acquisitions, and they are one volume.
        counts = set(map(len, self._slices))
        may_be_passes = len(counts) > 1 or (counts == {1} and first.modality == "CT")
        kept = [frame for each in self._slices for frame in each]
        self._passes = phases_of_passes(kept) if may_be_passes else []
        self._stacks = [joined(passes) for passes in self._passes]
        self.size = (*first.size, max(map(len, self._stacks), default=len(self._slices)))
        self.phases = len(self._stacks) or max(map(len, self._slices))

    @property
    def description(self) -> str:
        name = f"{self.first.series_name} (series number {self.first.series_number})".strip()
        return f"{name}, {describe_size(self.size)}"

    def protocol(self, phase: int = 0) -> Protocol:
        frame = self._stacks[phase][0] if self._stacks else max(self._slices, key=len)[phase]
        with reading(frame.path):
            return Protocol.of(Elements(read_dataset(frame.path, pixels=False), frame.index).get)

    def sequence(self, phase: int = 0) -> str:
        return name_sequence(self.protocol(phase), [self.path.parent.name])

    def frames(self, phase: int, slice_index: int | None) -> list[Frame]:
        """The frames of one phase, in the order of the image's slices."""
        if self._stacks:
            stack = self._stacks[phase]
            if slice_index is not None and slice_index >= len(stack):
                raise ValueError(
                    f"Phase {phase} of {self.path.parent} has no slice {slice_index}. "
                    f"Pick one from 0 to {len(stack) - 1}."
                )
            return stack if slice_index is None else [stack[slice_index]]
        chosen = range(len(self._slices)) if slice_index is None else [slice_index]
        for index in chosen:
            if len(self._slices[index]) < self.phases:
                raise ValueError(
                    f"{self._slices[index][0].path.parent} has {self.phases} phases, but only "
                    f"{len(self._slices[index])} at slice {index}, so their order is unknown. "
                    "Restore the missing files, or pick a complete slice."
                )
        return [self._slices[index][phase] for index in chosen]

    def read(
        self, phases: Sequence[int], slice_index: int | None, *, labels: bool
    ) -> list[sitk.Image]:
        stacks = [self.frames(phase, slice_index) for phase in phases]
        evened = [_even_out(depths_of(frames), frames) for frames in stacks]
        grids = [
            self._geometry(frames, len(depths))
            for frames, (depths, _) in zip(stacks, evened, strict=True)
        ]
        every = true_values([frame for frames in stacks for frame in frames], labels=labels)
        volumes = np.split(every, np.cumsum([len(frames) for frames in stacks])[:-1])
        images = []
        for phase, frames, (even_depths, gaps), grid, values in zip(
            phases, stacks, evened, grids, volumes, strict=True
        ):
            if gaps:
                values = _interpolate(values, depths_of(frames), even_depths, labels=labels)
            image = grid.image(values, vector=values.ndim == 4)
            with_orientation(with_place(image, bool(frames[0].position)), frames[0].is_oriented)
            with_meaning(image, (frame.meaning for frame in frames))
            noted = [*dict.fromkeys(note for frame in frames for note in frame.notes), *gaps]
            if self._passes and self._passes[phase][1:] and frames[1:]:
                noted.append(JOINED)
            add_notes(with_patient_mark(image, frames[0].patient), noted)
            images.append(self._finish(image, None, labels))
        return images

    def _geometry(self, frames: list[Frame], count: int) -> Geometry:
        """The third axis runs through the slices' positions, so gantry tilt shows as a shear."""
        first, depths = frames[0], depths_of(frames)
        positions = np.array([frame.position or (0, 0, 0) for frame in frames], float)
        usual_gap = np.median(np.diff(self._depths)) if len(self._depths) > 1 else 1.0
        step = first.normal * (first.thickness or usual_gap)
        if count > 1:
            step = (positions[-1] - positions[0]) / (count - 1)
            along = (depths - depths[0]) / (depths[-1] - depths[0]) * (count - 1)
            strays = np.linalg.norm(positions - positions[0] - np.outer(along, step), axis=1)
            if strays.max() > min(first.spacing) / 2:
                raise ValueError(
                    f"In {first.path.parent}, slice {strays.argmax()} lies {strays.max():.3g} mm "
                    "to one side of the stack. Give one stack in a folder, or pick one slice."
                )
        axes = np.reshape(first.orientation, (2, 3)).T
        steps = np.column_stack([axes / np.linalg.norm(axes, axis=0) * first.spacing, step])
        stated = (*first.spacing, first.thickness)
        grid = Geometry.of_steps((*first.size, count), steps, positions[0], stated)
        if not grid.is_sound:
            raise damaged_grid(first.path)
        return grid


def _without_copies(slices: list[list[Frame]]) -> list[list[Frame]]:
    """Leave out frames that were sent twice under new UIDs, if the slices then have equal counts.

    A copy has the time, the kind and the pixels of its original. It has its instance number too,
    unless only some slices repeat: otherwise a cine in which nothing moved would lose its phases.
    """
    thinned = _distinct_pixels(slices, lambda frame: frame.rank)
    if len(set(map(len, thinned))) > 1:
        fewest = min(map(len, slices))
        thinned = [
            _distinct_pixels([each], lambda frame: (frame.rank.time, frame.rank.kind))[0]
            if len(each) > fewest
            else each
            for each in slices
        ]
    return thinned if len(set(map(len, thinned))) == 1 else slices


def _distinct_pixels(
    slices: list[list[Frame]], key: Callable[[Frame], Hashable]
) -> list[list[Frame]]:
    """Of the frames of a slice that have one key and the same pixels, keep one."""
    suspects = []
    for frames in (frames for frames in slices if len(frames) > 1):
        counts = Counter(map(key, frames))
        suspects += [frame for frame in frames if counts[key(frame)] > 1]
    if not suspects:
        return slices
    digests: dict[int, Hashable] = {}
    with suppress(UnreadableFileError):  # it is refused if it is picked
        for number, plane, elements in planes_of(suspects):
            rescale = (elements.number("RescaleSlope"), elements.number("RescaleIntercept"))
            digests[id(suspects[number])] = hashlib.sha256(plane.tobytes()).digest(), rescale
    return [
        list({(key(f), digests.get(id(f), id(f))): f for f in each}.values()) for each in slices
    ]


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


def _interpolate(
    values: np.ndarray, depths: np.ndarray, wanted: np.ndarray, *, labels: bool
) -> np.ndarray:
    places = np.interp(wanted, depths, np.arange(len(depths)))
    if labels:
        return values[places.round().astype(int)]
    below = np.minimum(places.astype(int), len(depths) - 2)
    even = np.empty((len(wanted), *values.shape[1:]), np.float32)
    for plane, index, weight in zip(even, below, (places - below).tolist(), strict=True):
        plane[:] = (1 - weight) * values[index] + weight * values[index + 1]
    return even
