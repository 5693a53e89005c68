"""What every format offers the reader: the facts of its header at once, and pixels on request."""

from collections.abc import Sequence
from pathlib import Path

import SimpleITK as sitk

from napari_stmorph.io.geometry import Geometry, describe_size
from napari_stmorph.io.images import one_slice, spatial, straighten
from napari_stmorph.io.layers import flatten
from napari_stmorph.io.refusals import damaged_grid
from napari_stmorph.io.sequences import Protocol, name_sequence, stem


class Source:
    """A file, or one series of a DICOM folder. A phase is a step along any axis but space."""

    path: Path
    size: tuple[int, ...]  # of one phase: x, y and perhaps z
    phases: int = 1
    is_gated: bool = False  # whether its phases are known to be of the heartbeat or the breath
    frame_of_reference: str = ""  # DICOM's name for the space that the positions are in

    @property
    def description(self) -> str:
        return describe_size(self.size)

    def protocol(self, phase: int = 0) -> Protocol:
        return Protocol.beside(self.path)

    def sequence(self, phase: int = 0) -> str:
        """The plain name of what it shows, such as FLAIR, or ""."""
        return name_sequence(self.protocol(phase), [stem(self.path)])

    def read(
        self, phases: Sequence[int], slice_index: int | None, *, labels: bool
    ) -> list[sitk.Image]:
        """Each of `phases`, which are in rising order, on a grid with right angles."""
        volumes = self.volumes(phases, labels=labels)
        return [self._finish(volume, slice_index, labels) for volume in volumes]

    def volumes(self, phases: Sequence[int], *, labels: bool) -> list[sitk.Image]:
        """Each of `phases` as it is stored, with true values. One pass over the file gives all."""
        raise NotImplementedError

    def _finish(self, image: sitk.Image, slice_index: int | None, labels: bool) -> sitk.Image:
        image = spatial(str(self.path), image)
        if not Geometry.of(image).is_sound:
            raise damaged_grid(self.path)
        return straighten(str(self.path), one_slice(image, slice_index), labels=labels)


class Outlines(Source):
    """Structures that someone drew. Those that overlap lie in different layers."""

    def layers(self, onto: Geometry | None) -> list[sitk.Image]:
        """Label maps on one grid, with no label in two. `onto` is the grid of the scan, if known.

        It settles what the file leaves open. The layers need not lie on it.
        """
        raise NotImplementedError

    def read_layers(self, onto: Geometry | None) -> list[sitk.Image]:
        """`layers`, on a grid with right angles."""
        return [self._finish(layer, None, True) for layer in self.layers(onto)]

    def read(
        self, phases: Sequence[int], slice_index: int | None, *, labels: bool
    ) -> list[sitk.Image]:
        return [self._finish(flatten(self.layers(None)), slice_index, True)]
