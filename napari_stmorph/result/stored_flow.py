"""The part of a saved result that holds the motion."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from napari_stmorph.model.motion import Motion

SQUARINGS = range(2, 11)

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def is_control(name: str) -> bool:
    """Whether the array of this name belongs to the motion, and so lies on no scan's grid."""
    return name.startswith("control")


def packed(motion: "Motion") -> tuple[Header, Arrays]:
    """The header entries and the arrays that hold the smooth velocity, and any finer one."""
    from napari_stmorph.model.flow import Flow
    from napari_stmorph.model.two_scales import TwoScaleFlow

    flow, finer = (
        (motion.smooth, [motion.fine]) if isinstance(motion, TwoScaleFlow) else (motion, [])
    )
    assert isinstance(flow, Flow)
    header = {
        "lengths": flow.grid.lengths,
        "alpha": flow.space.length_scale,
        "mesh_shape": flow.mesh.shape,
        "flow_steps": flow.steps,
        "finer_scales": [
            {"mesh_shape": each.mesh.shape, "squarings": each.squarings} for each in finer
        ],
    }
    controls = {f"control_{number}": each.values for number, each in enumerate(finer, 1)}
    return header, {"control": flow.control, **controls}


def fits(header: Header, arrays: Arrays, shape: tuple[int, ...]) -> bool:
    """Whether the stored flow suits a fixed scan of this shape. The kernels trust their sizes."""
    ndim, control, finer = len(shape), arrays["control"], header.get("finer_scales", [])

    def is_mesh(mesh: list[int]) -> bool:
        sizes = zip(mesh, shape, strict=True)
        return all(type(nodes) is int and 2 <= nodes <= size + 1 for nodes, size in sizes)

    def is_fine(scale: Header) -> bool:
        return (
            is_mesh(scale["mesh_shape"])
            and type(scale["squarings"]) is int
            and scale["squarings"] in SQUARINGS
            and arrays["control_1"].shape == (ndim, *(nodes + 2 for nodes in scale["mesh_shape"]))
            and ndim > 1
            and header["fem_steps"] is None
            and header["options"]["boundary"] == "free"
        )

    return bool(
        len(header["lengths"]) == control.ndim - 2 == control.shape[1] == ndim
        and is_mesh(header["mesh_shape"])
        and header["flow_steps"] >= 1
        and isinstance(finer, list)
        and sum(map(is_control, arrays)) == 1 + len(finer) <= 2
        and all(map(is_fine, finer))
    )


def unpacked(header: Header, arrays: Arrays, shape: tuple[int, ...], boundary: str) -> "Motion":
    # Imported last, so that a damaged file is refused without the wait for Numba.
    from napari_stmorph.model.fine import FineVelocity
    from napari_stmorph.model.flow import Flow
    from napari_stmorph.model.grid import Grid
    from napari_stmorph.model.two_scales import TwoScaleFlow
    from napari_stmorph.model.velocity import VelocitySpace

    control, lengths = arrays["control"], tuple(header["lengths"])
    grid = Grid(shape, lengths, boundary == "periodic")
    space = VelocitySpace(grid, boundary, header["alpha"], control.shape[2:], len(control))
    flow = Flow(space, control, Grid(tuple(header["mesh_shape"]), lengths), header["flow_steps"])
    if not header.get("finer_scales"):
        return flow
    (scale,) = header["finer_scales"]
    values = np.ascontiguousarray(arrays["control_1"], np.float32)
    mesh = Grid(tuple(scale["mesh_shape"]), lengths)
    return TwoScaleFlow(flow, FineVelocity(mesh, values, scale["squarings"]))
