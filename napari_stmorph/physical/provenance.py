"""Tell whether a result came from these scans, whatever their files are called."""

from typing import TYPE_CHECKING, Any

import SimpleITK as sitk

from napari_stmorph.inputs.scan import digest
from napari_stmorph.io.geometry import Geometry, pixels
from napari_stmorph.physical.pair import read_pair
from napari_stmorph.result.reuse import is_solved_by

if TYPE_CHECKING:
    from napari_stmorph.result.result import Result


def fingerprint(image: sitk.Image) -> str:
    """A digest of an image's values and geometry, the same for any pixel type or file format."""
    return digest(pixels(image), Geometry.of(image))


def made_from(result: "Result", fixed: Any, moving: Any, **keywords: Any) -> bool:
    """Whether `sitk.register` with these arguments gave `result`. Times and names do not count."""
    return is_solved_by(read_pair(fixed, moving, **keywords), result._solution)
