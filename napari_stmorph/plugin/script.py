"""Python that repeats a run through the public interface alone."""

from collections.abc import Mapping, Sequence

from napari_stmorph.plugin.cuts import Cut
from napari_stmorph.plugin.physical import geometry_of

_FROM_FILES = "import napari_stmorph\n"
_FROM_LAYERS = '''\
# Run this in napari's console, with the same layers open.
import napari
import numpy as np
import SimpleITK as sitk
from scipy import ndimage

import napari_stmorph

layers = napari.current_viewer().layers


def placed(pixels, size, spacing, origin, direction, rgb=False):
    """An image with the geometry of a layer, in x, y, z and millimetres."""
    pixels = np.asarray(pixels).reshape(size[::-1] + (-1,) * rgb)
    image = sitk.GetImageFromArray(pixels if rgb else pixels.astype(float), isVector=rgb)
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    image.SetDirection(direction)
    return image

'''


def write_script(cuts: Mapping[str, Cut], call: str, arguments: Sequence[str]) -> str:
    """Give each cut its name, then make the call. Whole files need no viewer."""
    if all(map(_is_whole_file, cuts.values())):
        lines = [_FROM_FILES, *(f"{name} = {cut.origin['path']!r}" for name, cut in cuts.items())]
    else:
        lines = [_FROM_LAYERS, *(line for name, cut in cuts.items() for line in _load(name, cut))]
    return "\n".join([*lines, _call(call, arguments), ""])


def _is_whole_file(cut: Cut) -> bool:
    return cut.reslicing is None and cut.origin.get("whole_file") == geometry_of(cut.place)


def _load(name: str, cut: Cut) -> list[str]:
    level = "" if cut.level is None else f"[{cut.level}]"
    box = ", ".join(f"{span.start}:{span.stop}" for span in cut.box)
    lines = [f"pixels = np.asarray(layers[{cut.name!r}].data{level}[{box}])"]
    if cut.reslicing is not None:
        matrix, options = cut.reslicing_arguments()
        arguments = ["pixels", repr(matrix.tolist()), *(f"{k}={v!r}" for k, v in options.items())]
        arguments.append("output=pixels.dtype" if cut.labels or cut.rgb else "output=np.float32")
        lines.append(_call("pixels = ndimage.affine_transform", arguments))
    geometry = [f"{key}={value!r}" for key, value in vars(geometry_of(cut.place)).items()]
    return [*lines, _call(f"{name} = placed", ["pixels", *geometry, *["rgb=True"] * cut.rgb])]


def _call(function: str, arguments: Sequence[str]) -> str:
    return "".join([f"{function}(\n", *(f"    {argument},\n" for argument in arguments), ")"])
