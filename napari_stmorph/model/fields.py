"""Fields of moves on knots, `(*knots, 4)` in cells: reading, composing and inverting them.

They are read linearly between the knots. That is the spline's control net, which the spline
follows without overshooting, so a net that does not fold gives a map that hardly can.
"""

import functools

import numpy as np

from napari_stmorph.kernels.lanes import WIDTH, interleaved
from napari_stmorph.kernels.particles import advance, invert
from napari_stmorph.kernels.threads import map_pieces
from napari_stmorph.model.flow import Flow
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.knots import fitting_matrix
from napari_stmorph.model.motion import INVERSE_ITERATIONS, INVERSE_TOLERANCE, Window
from napari_stmorph.model.particles import node_list, pieces_of
from napari_stmorph.model.splines import along_axes, spline_matrix


def composed(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The moves `inner` and then `outer`. All three are fields, `(*knots, 4)`, in cells."""
    shape, out = inner.shape[:-1], np.empty_like(inner)
    nodes = node_list(shape, inner.dtype)
    field, moves, ends = (array.reshape(-1, WIDTH) for array in (outer, inner, out))
    map_pieces(
        lambda p: advance(field, shape, False, nodes[p], moves[p], moves[p], 1.0, ends[p]),
        pieces_of(len(nodes)),
    )
    return out


def read(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The field at `(..., 4)` points, given in knot indices."""
    flat, nodes = points.reshape(-1, WIDTH), field.reshape(-1, WIDTH)
    zeros, out = np.zeros(flat.shape, np.float32), np.empty_like(flat)
    map_pieces(
        lambda p: advance(nodes, field.shape[:-1], False, flat[p], zeros[p], zeros[p], 1.0, out[p]),
        pieces_of(len(flat)),
    )
    return out.reshape(points.shape)


def origins(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The points that the field moves to these `(..., 4)` points."""
    flat, cells = points.reshape(-1, WIDTH), np.ones(WIDTH, np.float32)
    moves, accuracy = -read(field, flat), (INVERSE_TOLERANCE, INVERSE_ITERATIONS)
    map_pieces(
        lambda p: invert(field, field.shape[:-1], False, cells, *accuracy, flat[p], moves[p]),
        pieces_of(len(flat)),
    )
    return points + moves.reshape(points.shape)


@functools.lru_cache(maxsize=32)
def _to_knots(nodes: int, fine_nodes: int) -> np.ndarray:
    return fitting_matrix(fine_nodes) @ spline_matrix(nodes, fine_nodes, False, np.float32)


def on_knots(flow: Flow, field: np.ndarray, mesh: Grid, parts: Window = ()) -> np.ndarray:
    """Take a field from the mesh of a smooth flow to the knots of `mesh`, or to some of them."""
    matrices = [_to_knots(*sizes) for sizes in zip(flow.mesh.shape, mesh.shape, strict=True)]
    for axis, rows in enumerate(parts):
        matrices[axis] = matrices[axis][rows]
    return along_axes(matrices, field)


def moves_on_knots(flow: Flow, moves: np.ndarray, mesh: Grid, parts: Window = ()) -> np.ndarray:
    """`on_knots` for moves in pixels. The answer is a field in the cells of `mesh`."""
    cells = np.divide(flow.grid.spacing, mesh.spacing).astype(np.float32)
    return interleaved(on_knots(flow, (moves.T * cells).T, mesh, parts))
