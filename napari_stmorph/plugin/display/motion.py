"""The motion as layers of lines that move with the film: a grid, and arrows."""

from typing import Any

import numpy as np

from napari_stmorph.plugin.display.overlays import Look, as_layer
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import Place, apply
from napari_stmorph.plugin.runs.outcomes import Outcome


def grid(outcome: Outcome, look: Look) -> LayerData:
    tracks, in_tissue = _lattice_tracks(outcome, look)
    segments = []
    for axis in range(in_tissue.ndim):
        kept = np.delete(in_tissue, -1, axis) & np.delete(in_tissue, 0, axis)
        starts, ends = (np.delete(tracks, end, 1 + axis)[:, kept] for end in (-1, 0))
        segments.append(_vectors(starts, ends, outcome.place))
    style = {"vector_style": "line", "edge_color": "#ffd84d", "opacity": 0.6}
    return _vector_layer(np.concatenate(segments), outcome, "grid", look.tuning.grid_width, **style)


def arrows(outcome: Outcome, look: Look) -> LayerData:
    """Where the tissue is heading, and how fast. Slow motion is magnified, to be seen at all."""
    tracks, in_tissue = _lattice_tracks(outcome, look)
    tracks, tuning = tracks[:, in_tissue], look.tuning
    velocity = np.gradient(tracks, outcome.frame_times(look.frames), axis=0)
    longest = tuning.longest_arrow * max(outcome.place.shape) / tuning.grid_cells
    fastest = np.linalg.norm(velocity, axis=-1).max(initial=longest / tuning.most_magnification)
    ends = np.clip(
        tracks + velocity * longest / fastest, 0, np.subtract(outcome.place.wide_shape, 1)
    )
    vectors = _vectors(tracks, ends, outcome.place)
    lengths = np.linalg.norm(vectors[:, 1], axis=-1)
    vectors = vectors[lengths >= tuning.shortest_arrow * lengths.max(initial=0)]
    style = {"vector_style": "arrow", "edge_color": "#19e68c", "opacity": 1}
    return _vector_layer(vectors, outcome, "arrows", tuning.arrow_width, **style)


def _lattice_tracks(outcome: Outcome, look: Look) -> tuple[np.ndarray, np.ndarray]:
    """`(frames, *nodes, ndim)` indices of a lattice that is square in the film's first frame.

    In a volume it starts on the plane on screen, and is drawn where it projects onto that plane.
    The second array says which nodes lie in tissue that both scans cover.
    """
    result, shape = outcome.pairs[-1], np.array(outcome.place.wide_shape)
    plane = look.plane or (None,) * len(shape)
    lengths = (shape - 1) * outcome.visits[-1].spacing
    cells = look.tuning.grid_cells // (1 if plane.count(None) < 3 else 3)
    counts = np.maximum(np.round(cells * lengths / lengths.max()).astype(int), 1) + 1
    lines = [
        np.linspace(0, length - 1, count) if at is None else [at]
        for at, length, count in zip(plane, shape, counts, strict=True)
    ]
    nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    ends = result.warp_points(apply(result.prealignment, nodes.reshape(-1, len(shape))), to="fixed")
    tracks = result.track(ends, outcome.frame_times(look.frames)).reshape(-1, *nodes.shape)
    nearest = np.clip(ends.round().astype(int), 0, shape - 1)
    pair = outcome.aligned(outcome.last)
    in_tissue = (pair.body & pair.covered)[tuple(nearest.T)].reshape(nodes.shape[:-1])
    for axis, at in enumerate(plane):
        if at is not None:
            tracks[..., axis] = at
    return np.clip(tracks, 0, shape - 1), in_tissue  # beyond the scan, it would stretch the sliders


def _vectors(starts: np.ndarray, ends: np.ndarray, place: Place) -> np.ndarray:
    """napari's `(n, 2, 1 + place.ndim)`, from `(frames, count, ndim)` points."""
    starts, ends = place.full_index(starts), place.full_index(ends)
    vectors = np.zeros((*starts.shape[:2], 2, 1 + place.ndim), np.float32)
    vectors[..., 0, 0] = np.arange(len(starts))[:, None]
    vectors[..., 0, 1:], vectors[..., 1, 1:] = starts, ends - starts
    return vectors.reshape(-1, 2, 1 + place.ndim)


def _vector_layer(
    vectors: np.ndarray, outcome: Outcome, role: str, thickness: float, **style: Any
) -> LayerData:
    width = thickness * max(outcome.place.shape)
    ndim = 1 + outcome.place.ndim
    return as_layer(vectors, outcome, role, "vectors", edge_width=width, ndim=ndim, **style)
