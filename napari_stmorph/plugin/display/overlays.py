"""An outcome as napari layers. Each function may be slow, and none touches the viewer."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from napari.utils import Colormap, CyclicLabelColormap
from napari.utils.color import ColorArray

from napari_stmorph.plugin.display.flicker import Flicker
from napari_stmorph.plugin.display.lazy_film import LazyFilm
from napari_stmorph.plugin.display.tuning import TUNING, Tuning
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY
from napari_stmorph.plugin.runs.outcomes import Outcome, PairOutcome, SeriesOutcome
from napari_stmorph.report import pictures
from napari_stmorph.report.pictures import FALLING_COLOUR, OUTLINE_COLOUR, RISING_COLOUR
from napari_stmorph.report.windows import Greys, default_window

# For labels 1, 2 and so on, and for lines in plots. After Okabe and Ito, for colour blindness.
COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#b8ad2f")
OUTLINE = "#" + bytes(OUTLINE_COLOUR).hex()
DIVERGING = Colormap(  # clear at zero, so that the scan shows through
    name="blue-clear-orange",
    colors=np.divide(
        [(*FALLING_COLOUR, 255), (*FALLING_COLOUR, 0), (*RISING_COLOUR, 0), (*RISING_COLOUR, 255)],
        255,
    ),
    controls=[0, 0.45, 0.55, 1],
)
DIVERGING_ON_BLACK = Colormap(
    name="blue-black-orange",
    colors=np.divide([(*FALLING_COLOUR, 255), (0, 0, 0, 255), (*RISING_COLOUR, 255)], 255),
)


@dataclass(frozen=True)
class Look:
    """How the user wants an outcome shown."""

    frames: int = 25
    part: str = "both"
    plane: tuple[int | None, ...] = ()  # of a volume: the index on each axis, None if on screen
    frame: int = 0  # the one on screen
    tuning: Tuning = TUNING


def first_layers(outcome: Outcome, look: Look) -> list[LayerData]:
    """What a run ends on: the film, and for a pair the panes and the outlines."""
    if not isinstance(outcome, PairOutcome):
        return [film(outcome, look)]
    drawers = (change_pane, visit, findings, aligned, film)  # as they are stacked
    if not outcome.comparable:
        return [draw(outcome, look) for draw in (visit, aligned, film)]
    return [draw(outcome, look) for draw in drawers]


def film(outcome: Outcome, look: Look) -> LayerData:
    def render(times: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return outcome.film.frames(times, look.part, window)

    frames = _frames(render, outcome, look, np.float32)
    name = {"both": "film", "motion": "film (motion only)", "change": "film (change only)"}
    return as_layer(frames, outcome, "film", "image", name=name[look.part], **outcome.greys)


def aligned(outcome: PairOutcome, look: Look) -> LayerData:
    return _image(outcome.aligned, outcome, "aligned", name="earlier (aligned)", **outcome.greys)


def visit(outcome: PairOutcome, look: Look) -> LayerData:
    """The later scan, in the pane that flicks between the visits."""
    both = Flicker(*(s.reshape(outcome.place.shape) for s in (outcome.aligned, outcome.last_scan)))
    return as_layer(both, outcome, "visit", "image", name="later (F flicks)", **outcome.greys)


def change_pane(outcome: PairOutcome, look: Look) -> LayerData:
    data, keywords, kind = _change(outcome, look, "change pane", "change (pane)")
    return data, {**keywords, "colormap": DIVERGING_ON_BLACK, "opacity": 1}, kind


def change(outcome: PairOutcome, look: Look) -> LayerData:
    return _change(outcome, look, "change", "change")


def growth(outcome: PairOutcome, look: Look) -> LayerData:
    logarithm = np.log(np.clip(outcome.film.jacobian, 1e-3, 1e3))  # a fold has no logarithm
    least = np.log(look.tuning.least_growth)
    return _diverging(logarithm, least, outcome, "growth", "growth (log Jacobian)")


def checkerboard(outcome: PairOutcome, look: Look) -> LayerData:
    later = outcome.film.fixed
    side = max(1, max(later.shape) // look.tuning.checker_squares)
    odd = functools.reduce(np.add.outer, (np.arange(n) // side for n in later.shape)) % 2
    board = np.where(outcome.film.covered & (odd == 1), outcome.aligned, later)
    return _image(board, outcome, "checkerboard", **outcome.greys)


def two_colours(outcome: PairOutcome, look: Look) -> LayerData:
    """The later scan in green and the aligned earlier one in magenta: grey where they agree."""
    later, levels = outcome.film.fixed, default_window(outcome.film.fixed).levels
    earlier = np.where(outcome.film.covered, outcome.aligned, later)
    colours = pictures.two_colours(levels(earlier), levels(later)).astype(np.uint8)
    colours = colours.reshape(*outcome.place.shape, 3)
    return as_layer(colours, outcome, "two colours", "image", rgb=True)


def findings(outcome: PairOutcome, look: Look) -> LayerData:
    """The layer to repaint. It is clear at first, since `Annotations` draws finer outlines."""
    labels = paintable(outcome.film.findings().labels).reshape(outcome.place.shape)
    return as_layer(labels, outcome, "findings", "labels", colormap=_cycle([OUTLINE]), opacity=0)


def paintable(labels: np.ndarray) -> np.ndarray:
    """A copy with room for more labels. napari compiles code for types wider than 16 bits."""
    return labels.astype(np.promote_types(np.min_scalar_type(labels.max()), np.uint16))


def followed_labels(outcome: PairOutcome, labels: np.ndarray) -> LayerData:
    followed = outcome.film.follow(labels).reshape(outcome.place.shape)
    style = {"colormap": _cycle(COLOURS), "opacity": 1}
    return as_layer(followed, outcome, "followed labels", "labels", **style)


def carried_labels(outcome: SeriesOutcome, look: Look) -> LayerData:
    labels = outcome.labels
    assert labels is not None

    def render(times: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return outcome.film.carry(labels, times, window)

    frames = _frames(render, outcome, look, labels.dtype)
    style = {"colormap": _cycle(COLOURS), "opacity": 1}
    return as_layer(frames, outcome, "carried labels", "labels", **style)


def as_layer(data: Any, outcome: Outcome, role: str, kind: str, **keywords: Any) -> LayerData:
    """Data with one axis more than the outcome's place has time first."""
    place = outcome.place
    if kind == "vectors" or data.ndim - keywords.get("rgb", False) > place.ndim:
        place = place.prepend(1)
        keywords["axis_labels"] = ("film", *map(str, range(1 - place.ndim, 0)))
    if kind == "image":
        keywords.setdefault("interpolation2d", "linear")
        keywords.setdefault("rgb", False)  # or napari guesses, for three or four columns
    geometry = place.layer_geometry()
    geometry["metadata"][METADATA_KEY] |= {"role": role, "outcome": outcome, "space": place.spatial}
    if kind == "image" and keywords.get("contrast_limits") == outcome.greys["contrast_limits"]:
        geometry["metadata"][METADATA_KEY]["range"] = outcome.value_range
    return data, {"name": role, **geometry, **keywords}, kind


def _image(values: np.ndarray, outcome: Outcome, role: str, **keywords: Any) -> LayerData:
    return as_layer(values.reshape(outcome.place.shape), outcome, role, "image", **keywords)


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


def _cycle(colours: Sequence[str]) -> CyclicLabelColormap:
    return CyclicLabelColormap(colors=ColorArray.validate(["transparent", *colours]))


def _change(outcome: PairOutcome, look: Look, role: str, name: str) -> LayerData:
    least = look.tuning.least_change * np.ptp(astuple(default_window(outcome.last_scan)))
    return _diverging(outcome.film.change, least, outcome, role, name)


def _diverging(
    values: np.ndarray, least: float, outcome: PairOutcome, role: str, name: str
) -> LayerData:
    values = np.where(outcome.tissue, values, np.float32(0))
    reach = max(least, Greys.of(np.abs(values)).high)
    style = {"colormap": DIVERGING, "contrast_limits": (-reach, reach), "opacity": 0.8}
    return _image(values, outcome, role, name=name, **style)
