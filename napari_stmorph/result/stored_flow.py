"""The part of a saved result that holds the motion."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from napari_stmorph.model.flow import Flow

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def is_control(name: str) -> bool:
    """Whether the array of this name belongs to the motion, and so lies on no scan's grid."""
    return name.startswith("control")


def packed(flow: "Flow") -> tuple[Header, Arrays]:
    """The header entries and the arrays that hold a flow."""
    header = {
        "lengths": flow.grid.lengths,
        "alpha": flow.space.length_scale,
        "mesh_shape": flow.mesh.shape,
        "flow_steps": flow.steps,
    }
    return header, {"control": flow.control}


def fits(header: Header, arrays: Arrays, shape: tuple[int, ...]) -> bool:
    """Whether the stored flow suits a fixed scan of this shape. The kernels trust their sizes."""
    ndim, control, mesh = len(shape), arrays["control"], header["mesh_shape"]
    return bool(
        len(mesh) == len(header["lengths"]) == control.ndim - 2 == ndim
        and control.shape[1] == ndim
        and all(2 <= nodes <= size + 1 for nodes, size in zip(mesh, shape, strict=True))
        and header["flow_steps"] >= 1
    )


def unpacked(header: Header, arrays: Arrays, shape: tuple[int, ...], boundary: str) -> "Flow":
    # Imported last, so that a damaged file is refused without the wait for Numba.
    from napari_stmorph.model.flow import Flow
    from napari_stmorph.model.grid import Grid
    from napari_stmorph.model.velocity import VelocitySpace

    control, lengths = arrays["control"], tuple(header["lengths"])
    grid = Grid(shape, lengths, boundary == "periodic")
    space = VelocitySpace(grid, boundary, header["alpha"], control.shape[2:], len(control))
    return Flow(space, control, Grid(tuple(header["mesh_shape"]), lengths), header["flow_steps"])
