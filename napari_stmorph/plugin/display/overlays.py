"""An outcome as napari layers. Each function may be slow, and none touches the viewer."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from napari.utils import Colormap, CyclicLabelColormap
from napari.utils.color import ColorArray

from napari_stmorph.plugin.display.lazy_film import LazyFilm
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY, Place, apply
from napari_stmorph.plugin.runs.outcomes import Outcome, PairOutcome, SeriesOutcome
from napari_stmorph.report import pictures
from napari_stmorph.report.pictures import FALLING_COLOUR, OUTLINE_COLOUR, RISING_COLOUR, Greys

# For labels 1, 2 and so on, and for lines in plots. After Okabe and Ito, for colour blindness.
COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#b8ad2f")
GRID_CELLS = 28  # along the longest side
CHECKER_SQUARES = 8
LONGEST_ARROW = 1.6  # in grid cells
MOST_MAGNIFICATION = 5  # of the way travelled in the whole film; more would show noise
SHORTEST_ARROW = 0.15  # as a share of the longest; shorter ones only clutter
# The least that gets full colour, so that noise stays pale where nothing happened.
LEAST_CHANGE, LEAST_GROWTH = 0.25, 1.25  # a share of the grey range, and a ratio of sizes
DIVERGING = Colormap(  # clear at zero, so that the film shows through
    name="blue-clear-orange",
    colors=np.divide(
        [(*FALLING_COLOUR, 255), (*FALLING_COLOUR, 0), (*RISING_COLOUR, 0), (*RISING_COLOUR, 255)],
        255,
    ),
    controls=[0, 0.45, 0.55, 1],
)


@dataclass(frozen=True)
class Look:
    """How the user wants an outcome shown."""

    frames: int = 25
    part: str = "both"
    plane: tuple[int | None, ...] = ()  # of a volume: the index on each axis, None if on screen
    frame: int = 0  # the one on screen


def film(outcome: Outcome, look: Look) -> LayerData:
    def render(times: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return outcome.film.frames(times, look.part, window)

    frames = _frames(render, outcome, look, np.float32)
    name = {"both": "film", "motion": "film (motion only)", "change": "film (change only)"}
    return _layer(frames, outcome, "film", "image", name=name[look.part], **_greys(outcome))


def change(outcome: PairOutcome, look: Look) -> LayerData:
    least = LEAST_CHANGE * np.ptp(astuple(Greys.of(outcome.last_scan)))
    return _diverging(outcome.film.change, least, outcome, "change", "change")


def growth(outcome: PairOutcome, look: Look) -> LayerData:
    logarithm = np.log(np.clip(outcome.film.jacobian, 1e-3, 1e3))  # a fold has no logarithm
    return _diverging(logarithm, np.log(LEAST_GROWTH), outcome, "growth", "growth (log Jacobian)")


def checkerboard(outcome: PairOutcome, look: Look) -> LayerData:
    later, earlier = _aligned(outcome)
    side = max(1, max(later.shape) // CHECKER_SQUARES)
    odd = functools.reduce(np.add.outer, (np.arange(n) // side for n in later.shape)) % 2
    board = np.where(odd, earlier, later).reshape(outcome.place.shape)
    return _layer(board, outcome, "checkerboard", "image", **_greys(outcome))


def two_colours(outcome: PairOutcome, look: Look) -> LayerData:
    """The later scan in green and the aligned earlier one in magenta: grey where they agree."""
    later, earlier = map(Greys.of(outcome.film.fixed).levels, _aligned(outcome))
    colours = pictures.two_colours(earlier, later).astype(np.uint8)
    colours = colours.reshape(*outcome.place.shape, 3)
    return _layer(colours, outcome, "two colours", "image", rgb=True)


def grid(outcome: PairOutcome, look: Look) -> LayerData:
    tracks = _lattice_tracks(outcome, look)
    segments = []
    for axis in range(1, tracks.ndim - 1):
        starts, ends = np.delete(tracks, -1, axis), np.delete(tracks, 0, axis)
        segments.append(_vectors(starts, ends, outcome.place))
    style = {"vector_style": "line", "edge_color": "#ffd84d", "opacity": 0.6}
    return _vector_layer(np.concatenate(segments), outcome, "grid", 1 / 400, **style)


def arrows(outcome: PairOutcome, look: Look) -> LayerData:
    """Where the tissue is heading, and how fast. Slow motion is magnified, to be seen at all."""
    tracks = _lattice_tracks(outcome, look)
    velocity = np.gradient(tracks, outcome.frame_times(look.frames), axis=0)
    cell, fastest = max(outcome.place.shape) / GRID_CELLS, np.linalg.norm(velocity, axis=-1).max()
    velocity *= LONGEST_ARROW * cell / max(fastest, LONGEST_ARROW * cell / MOST_MAGNIFICATION)
    ends = np.clip(tracks + velocity, 0, np.subtract(outcome.place.wide_shape, 1))
    vectors = _vectors(tracks, ends, outcome.place)
    lengths = np.linalg.norm(vectors[:, 1], axis=-1)
    vectors = vectors[lengths >= SHORTEST_ARROW * lengths.max()]
    style = {"vector_style": "arrow", "edge_color": "#19e68c", "opacity": 1}
    return _vector_layer(vectors, outcome, "arrows", 1 / 250, **style)


def findings(outcome: PairOutcome, look: Look) -> LayerData:
    labels = outcome.film.findings().labels
    labels = labels.astype(np.min_scalar_type(labels.max()))  # napari compiles code for wider ones
    style = _outlines(["#" + bytes(OUTLINE_COLOUR).hex()])
    return _layer(labels.reshape(outcome.place.shape), outcome, "findings", "labels", **style)


def carried_labels(outcome: SeriesOutcome, look: Look) -> LayerData:
    labels = outcome.labels
    assert labels is not None

    def render(times: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return outcome.film.carry(labels, times, window)

    frames = _frames(render, outcome, look, labels.dtype)
    return _layer(frames, outcome, "carried labels", "labels", **_outlines(COLOURS))


def _layer(data: Any, outcome: Outcome, role: str, kind: str, **keywords: Any) -> LayerData:
    """Data with one axis more than the outcome's place has time first."""
    place = outcome.place
    if kind == "vectors" or data.ndim - keywords.get("rgb", False) > place.ndim:
        place = place.prepend(1)
        keywords["axis_labels"] = ("film", *map(str, range(1 - place.ndim, 0)))
    if kind == "image":
        keywords.setdefault("rgb", False)  # or napari guesses, for three or four columns
    geometry = place.layer_geometry()
    geometry["metadata"][METADATA_KEY] |= {"role": role, "outcome": outcome, "space": place.spatial}
    return data, {"name": role, **geometry, **keywords}, kind


def _frames(
    render: Callable[..., np.ndarray], outcome: Outcome, look: Look, dtype: Any
) -> LazyFilm:
    """The frame that napari will ask for first is made here, off the GUI thread."""
    frames = LazyFilm(render, outcome.frame_times(look.frames), outcome.place.shape, dtype)
    if look.plane:
        spans = zip(look.plane, frames.window, strict=True)
        frames.window = tuple(whole if at is None else slice(at, at + 1) for at, whole in spans)
    if look.plane or len(frames.window) < 3:
        frames.prepare(min(look.frame, len(frames) - 1))
    return frames


def _greys(outcome: Outcome) -> dict[str, Any]:
    return outcome.style or {"contrast_limits": astuple(Greys.of(outcome.last_scan))}


def _outlines(colours: Sequence[str]) -> dict[str, Any]:
    cycle = ColorArray.validate(["transparent", *colours])
    return {"colormap": CyclicLabelColormap(colors=cycle), "opacity": 1}


def _diverging(
    values: np.ndarray, least: float, outcome: PairOutcome, role: str, name: str
) -> LayerData:
    reach = max(least, Greys.of(np.abs(values)).high)
    style = {
        "name": name,
        "colormap": DIVERGING,
        "contrast_limits": (-reach, reach),
        "opacity": 0.8,
    }
    return _layer(values.reshape(outcome.place.shape), outcome, role, "image", **style)


def _aligned(outcome: PairOutcome) -> tuple[np.ndarray, np.ndarray]:
    """The later scan, and the earlier one on its grid and its intensity scale."""
    return outcome.film.fixed, outcome.film.fixed - outcome.film.change


def _lattice_tracks(outcome: PairOutcome, look: Look) -> np.ndarray:
    """`(frames, *nodes, ndim)` indices of a lattice that is square in the film's first frame.

    In a volume it starts on the plane on screen, and is drawn where it projects onto that plane.
    """
    result, shape = outcome.film, np.array(outcome.place.wide_shape)
    plane = look.plane or (None,) * len(shape)
    lengths = (shape - 1) * outcome.found.fixed_geometry.array_spacing
    cells = GRID_CELLS if plane.count(None) < 3 else GRID_CELLS // 3
    counts = np.maximum(np.round(cells * lengths / lengths.max()).astype(int), 1) + 1
    lines = [
        np.linspace(0, length - 1, count) if at is None else [at]
        for at, length, count in zip(plane, shape, counts, strict=True)
    ]
    nodes = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    ends = result.warp_points(apply(result.prealignment, nodes.reshape(-1, len(shape))), to="fixed")
    tracks = result.track(ends, outcome.frame_times(look.frames)).reshape(-1, *nodes.shape)
    for axis, at in enumerate(plane):
        if at is not None:
            tracks[..., axis] = at
    return np.clip(tracks, 0, shape - 1)  # beyond the scan, it would stretch the sliders


def _vectors(starts: np.ndarray, ends: np.ndarray, place: Place) -> np.ndarray:
    """napari's `(n, 2, 1 + place.ndim)`, from points whose first axis counts frames."""
    shape = (len(starts), -1, starts.shape[-1])
    starts, ends = (place.full_index(points.reshape(shape)) for points in (starts, ends))
    vectors = np.zeros((*starts.shape[:2], 2, 1 + place.ndim), np.float32)
    vectors[..., 0, 0] = np.arange(len(starts))[:, None]
    vectors[..., 0, 1:], vectors[..., 1, 1:] = starts, ends - starts
    return vectors.reshape(-1, 2, 1 + place.ndim)


def _vector_layer(
    vectors: np.ndarray, outcome: PairOutcome, role: str, thickness: float, **style: Any
) -> LayerData:
    width = thickness * max(outcome.place.shape)
    ndim = 1 + outcome.place.ndim
    return _layer(vectors, outcome, role, "vectors", edge_width=width, ndim=ndim, **style)
