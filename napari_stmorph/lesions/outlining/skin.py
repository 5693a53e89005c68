"""The body in a patch, and the layer under its skin, where fat often looks like a lesion."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.body import AIR
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.outlining.patch import Patch


def tissue_pixels(visit: Visit) -> float:
    """About how many of the scan's pixels are not air."""
    values = visit.leading.values
    return float(
        (values[sparse_window(values.shape)] > air_level(visit.leading)).mean() * values.size
    )


def air_level(scan: Scan) -> float:
    """Anything darker is air. White is about twice as bright as usual tissue."""
    black, white = scan.span()
    return black + AIR * (white - black) / 2


def depth_in_body(patch: Patch) -> np.ndarray:
    """How far each node lies, within its slice, from the air round the patient."""
    visit, scan = patch.visit, patch.visit.leading
    # Whole slices tell the air from a lung. Every second node is enough for that.
    steps = np.maximum(1, np.rint(2 * patch.unit / visit.spacing)).astype(int)
    box = tuple(
        rows if axis == patch.normal else slice(0, size, int(steps[axis]))
        for axis, (rows, size) in enumerate(zip(patch.box, visit.shape, strict=True))
    )
    whole = replace(patch, box=box)
    body = whole.filled(whole.smooth(scan.values[box], patch.unit) > air_level(scan))
    if body.all():
        return np.full(patch.shape, np.inf)
    apart = np.where(np.arange(body.ndim) == patch.normal, 1e6, whole.spacing)
    depth = ndimage.distance_transform_edt(body, apart)
    nodes = [
        ((np.arange(own.start, own.stop, own.step) - rows.start) / rows.step).round().astype(int)
        for own, rows in zip(patch.box, box, strict=True)
    ]
    return depth[
        np.ix_(*(at.clip(max=size - 1) for at, size in zip(nodes, body.shape, strict=True)))
    ]
