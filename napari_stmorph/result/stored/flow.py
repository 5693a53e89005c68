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
    from napari_stmorph.kernels.lanes import separated
    from napari_stmorph.model.flow import Flow
    from napari_stmorph.model.halfway import HalfwayFlow
    from napari_stmorph.model.two_scales import TwoScaleFlow

    flow = motion.smooth if isinstance(motion, HalfwayFlow | TwoScaleFlow) else motion
    assert isinstance(flow, Flow)
    header: Header = {
        "lengths": motion.grid.lengths,
        "alpha": flow.space.length_scale,
        "mesh_shape": flow.mesh.shape,
        "flow_steps": flow.steps,
        "finer_scales": [],
    }
    arrays = {"control": flow.control}
    if isinstance(motion, TwoScaleFlow):
        header["finer_scales"] = [{"mesh_shape": motion.mesh.shape, "squarings": motion.squarings}]
        arrays["control_1"] = motion.velocity
    if isinstance(motion, HalfwayFlow):
        reversal = motion.reversal and {
            "shape": flow.grid.shape,
            "lengths": flow.grid.lengths,
            "to_moving": motion.reversal.to_moving.tolist(),
        }
        header["finer_scales"] = [{"mesh_shape": motion.fine.mesh.shape, "reversal": reversal}]
        arrays["control_1"] = separated(motion.fine.half, flow.grid.ndim)
    return header, arrays


def fits(header: Header, arrays: Arrays, shape: tuple[int, ...]) -> bool:
    """Whether the stored flow suits a fixed scan of this shape. The kernels trust their sizes."""
    ndim, control, finer = len(shape), arrays["control"], header.get("finer_scales", [])
    if not (isinstance(finer, list) and sum(map(is_control, arrays)) == 1 + len(finer) <= 2):
        return False
    if finer and (reversal := finer[0].get("reversal")):
        shape, matrix = arrays["moving"].shape, np.array(reversal["to_moving"], float)
        if not (
            tuple(reversal["shape"]) == shape
            and len(reversal["lengths"]) == ndim
            and all(0 < length <= 1 for length in reversal["lengths"])
            and matrix.shape == (ndim + 1, ndim + 1)
            and np.isfinite(matrix).all()
            and np.linalg.det(matrix) != 0
        ):
            return False

    def is_mesh(mesh: list[int]) -> bool:
        sizes = zip(mesh, shape, strict=True)
        return all(type(nodes) is int and 2 <= nodes <= size + 1 for nodes, size in sizes)

    def is_fine(scale: Header) -> bool:
        return (
            is_mesh(scale["mesh_shape"])
            and (
                "squarings" not in scale
                if "reversal" in scale
                else type(scale["squarings"]) is int and scale["squarings"] in SQUARINGS
            )
            and arrays["control_1"].shape == (ndim, *(nodes + 2 for nodes in scale["mesh_shape"]))
            and ndim > 1
            and header["fem_steps"] is None
            and header["options"]["boundary"] == "free"
        )

    return bool(
        len(header["lengths"]) == control.ndim - 2 == control.shape[1] == ndim
        and is_mesh(header["mesh_shape"])
        and header["flow_steps"] >= 1
        and all(map(is_fine, finer))
    )


def unpacked(header: Header, arrays: Arrays, shape: tuple[int, ...], boundary: str) -> "Motion":
    # Imported last, so that a damaged file is refused without the wait for Numba.
    from napari_stmorph.kernels.lanes import interleaved
    from napari_stmorph.model.fine import FineVelocity
    from napari_stmorph.model.flow import Flow
    from napari_stmorph.model.grid import Grid
    from napari_stmorph.model.halfway import HalfwayFlow, Reversal
    from napari_stmorph.model.two_scales import TwoScaleFlow
    from napari_stmorph.model.velocity import VelocitySpace

    control, (scale,) = arrays["control"], header.get("finer_scales") or [{}]
    grid, reversal = Grid(shape, tuple(header["lengths"]), boundary == "periodic"), None
    if turned := scale.get("reversal"):
        reversal = Reversal(grid, np.array(turned["to_moving"], float))
        grid = Grid(tuple(turned["shape"]), tuple(turned["lengths"]))
    space = VelocitySpace(grid, boundary, header["alpha"], control.shape[2:], len(control))
    mesh = Grid(tuple(header["mesh_shape"]), grid.lengths)
    flow = Flow(space, control, mesh, header["flow_steps"])
    if not scale:
        return flow
    values = np.ascontiguousarray(arrays["control_1"], np.float32)
    mesh = Grid(tuple(scale["mesh_shape"]), grid.lengths)
    if "squarings" in scale:
        return TwoScaleFlow(flow, mesh, values, scale["squarings"])
    return HalfwayFlow(flow, FineVelocity(mesh, interleaved(values)), reversal)
