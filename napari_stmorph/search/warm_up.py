"""Compile the kernels of a default search before it is asked for."""

import numpy as np

from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.search.engine import find_motion
from napari_stmorph.search.tuning import SEARCH


def compile_kernels(ndim: int) -> None:
    """Register a tiny pair that needs the fine velocity. Cached kernels are only loaded."""
    size = 2 * SEARCH.fewest_cells
    texture = np.sin(np.indices((size,) * ndim, np.float32)).prod(axis=0)
    fixed, moving = Scan(texture, None), Scan(texture * np.abs(texture), None)
    options = Options(appearance="correlation" if ndim > 1 else "auto")
    motion = find_motion([fixed], [moving], np.ones(ndim), np.eye(ndim + 1), options).motion
    motion.to_target(np.zeros((ndim, 1), np.float32))
    motion.inverse_jacobian_in(slice(0, 1))
