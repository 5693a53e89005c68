"""Python that repeats a run through the public interface alone."""

from collections.abc import Mapping, Sequence

from napari_stmorph.plugin.layers.crops import Crop
from napari_stmorph.plugin.layers.geometry import geometry_of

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


def write_script(crops: Mapping[str, Crop], call: str, arguments: Sequence[str]) -> str:
    """Give each crop its name, then make the call. Whole files need no viewer."""
    if all(map(_is_whole_file, crops.values())):
        lines = [
            _FROM_FILES,
            *(f"{name} = {crop.origin['path']!r}" for name, crop in crops.items()),
        ]
    else:
        lines = [
            _FROM_LAYERS,
            *(line for name, crop in crops.items() for line in _load(name, crop)),
        ]
    if any("datetime." in argument for argument in arguments):
        lines[0] = lines[0].replace("import napari", "import datetime\n\nimport napari", 1)
    return "\n".join([*lines, _call(call, arguments), ""])


def _is_whole_file(crop: Crop) -> bool:
    return crop.reslicing is None and crop.origin.get("whole_file") == geometry_of(crop.place)


def _load(name: str, crop: Crop) -> list[str]:
    level = "" if crop.level is None else f"[{crop.level}]"
    box = ", ".join(f"{span.start}:{span.stop}" for span in crop.box)
    lines = [f"pixels = np.asarray(layers[{crop.name!r}].data{level}[{box}])"]
    if crop.reslicing is not None:
        matrix, options = crop.reslicing_arguments()
        arguments = ["pixels", repr(matrix.tolist()), *(f"{k}={v!r}" for k, v in options.items())]
        arguments.append("output=pixels.dtype" if crop.labels or crop.rgb else "output=np.float32")
        lines.append(_call("pixels = ndimage.affine_transform", arguments))
    grid = geometry_of(crop.place)
    geometry = [
        f"{key}={getattr(grid, key)!r}" for key in ("size", "spacing", "origin", "direction")
    ]
    return [*lines, _call(f"{name} = placed", ["pixels", *geometry, *["rgb=True"] * crop.rgb])]


def _call(function: str, arguments: Sequence[str]) -> str:
    return "".join([f"{function}(\n", *(f"    {argument},\n" for argument in arguments), ")"])
