"""An outcome as napari layers. Each function may be slow, and none touches the viewer."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.utils import Colormap, CyclicLabelColormap
from napari.utils.color import ColorArray

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.plugin.display.lazy_film import LazyFilm
from napari_stmorph.plugin.display.tuning import TUNING, Tuning
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY, Place
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.report import pictures
from napari_stmorph.report.pictures import FALLING_COLOUR, RISING_COLOUR
from napari_stmorph.report.windows import Greys, default_window
from napari_stmorph.series.registration import Series

# For labels 1, 2 and so on, and for lines in plots. After Okabe and Ito, for colour blindness.
COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#b8ad2f")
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


def film(outcome: Outcome, look: Look) -> LayerData:
    def render(times: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return outcome.film.frames(times, look.part, window)

    frames = _frames(render, outcome, look, np.float32)
    name = {"both": "film", "motion": "film (motion only)", "change": "film (change only)"}
    return _grey(frames, outcome, "film", name=name[look.part])


def change(outcome: Outcome, look: Look) -> LayerData:
    values, limits = visible_change(
        outcome.aligned(outcome.last), outcome.sequences[0], look.tuning
    )
    return _diverging(values, limits, outcome, "change", "change")


def growth(outcome: Outcome, look: Look) -> LayerData:
    pair = outcome.aligned(outcome.last)
    logarithm = -np.log(np.clip(pair.inverse_jacobian, 1e-3, 1e3))  # a fold has no logarithm
    shown = _in_tissue(logarithm, pair, np.log(look.tuning.least_growth))
    return _diverging(*shown, outcome, "growth", "growth (log Jacobian)")


def checkerboard(outcome: Outcome, look: Look) -> LayerData:
    later = outcome.last_scan
    side = max(1, max(later.shape) // look.tuning.checker_squares)
    odd = functools.reduce(np.add.outer, (np.arange(n) // side for n in later.shape)) % 2
    return _grey(np.where(odd == 1, _laid_on_last(outcome), later), outcome, "checkerboard")


def two_colours(outcome: Outcome, look: Look) -> LayerData:
    """The later scan in green and the aligned earlier one in magenta: grey where they agree."""
    levels = default_window(later := outcome.last_scan).levels
    colours = pictures.two_colours(levels(_laid_on_last(outcome)), levels(later)).astype(np.uint8)
    colours = colours.reshape(*outcome.place.shape, 3)
    return as_layer(colours, outcome, "two colours", "image", rgb=True)


def followed_labels(outcome: Outcome, labels: np.ndarray) -> LayerData:
    followed = outcome.film.follow(labels).reshape(outcome.place.shape)
    style = {"colormap": _cycle(COLOURS), "opacity": 1}
    return as_layer(followed, outcome, "followed labels", "labels", **style)


def carried_labels(outcome: Outcome, look: Look) -> LayerData:
    series, labels = outcome.found, outcome.labels
    assert isinstance(series, Series) and labels is not None

    def render(times: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        return series.carry(labels, times, window)

    frames = _frames(render, outcome, look, labels.dtype)
    style = {"colormap": _cycle(COLOURS), "opacity": 1}
    return as_layer(frames, outcome, "carried labels", "labels", **style)


def visible_change(
    pair: AlignedPair, sequence: str, tuning: Tuning = TUNING
) -> tuple[np.ndarray, tuple[float, float]]:
    """The change within the body and without shading, and the limits to show it between."""
    aligned = next(each for each in pair.sequences if each.name == sequence)
    least = tuning.least_change * default_window(aligned.later).width
    return _in_tissue(aligned.unshaded_change, pair, least)


def warped_scan(outcome: Outcome, later: int, sequence: str) -> np.ndarray:
    """The visit before `later`, on its grid, in its own units, and black beyond it."""
    pair, values = outcome.pairs[later - 1], outcome.visits[later - 1].sequences[sequence].values
    warped = pair.warp(values.reshape(pair.moving.shape), fill=float(values.min()))
    return warped.reshape(outcome.visits[later].shape)


def leading_window(outcome: Outcome) -> tuple[str, int]:
    """Layers that note the same sequence and visit as their "window" share their contrast."""
    return outcome.sequences[0], outcome.last


def as_layer(
    data: Any, outcome: Outcome, role: str, kind: str, place: Place | None = None, **keywords: Any
) -> LayerData:
    """By default at the outcome's place. Data with one axis more has time first."""
    place = place or outcome.place
    if kind == "vectors" or data.ndim - keywords.get("rgb", False) > place.ndim:
        place = place.prepend(1)
        keywords["axis_labels"] = ("film", *map(str, range(1 - place.ndim, 0)))
    if kind == "image":
        keywords.setdefault("interpolation2d", "linear")
        keywords.setdefault("rgb", False)  # or napari guesses, for three or four columns
    geometry = place.layer_geometry()
    geometry["metadata"][METADATA_KEY] |= {"role": role, "outcome": outcome, "space": place.spatial}
    return data, {"name": role, **geometry, **keywords}, kind


def _grey(values: np.ndarray | LazyFilm, outcome: Outcome, role: str, **keywords: Any) -> LayerData:
    """In the window of the last scan."""
    data = values.reshape(outcome.place.shape) if isinstance(values, np.ndarray) else values
    layer = as_layer(data, outcome, role, "image", **outcome.greys, **keywords)
    noted = layer[1]["metadata"][METADATA_KEY]
    noted |= {"window": leading_window(outcome), "range": outcome.value_range}
    return layer


def _laid_on_last(outcome: Outcome) -> np.ndarray:
    """The visit before the last, aligned and in its units. Where it has no data, the last."""
    pair, result = outcome.aligned(outcome.last), outcome.pairs[-1]
    if pair.comparable:
        return pair.leading.earlier
    ours, theirs = default_window(result.moving), default_window(result.fixed)
    laid = theirs.low + (result.warped - ours.low) * (theirs.width / ours.width)
    return np.where(pair.covered, laid.reshape(pair.shape), pair.later)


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


def _in_tissue(
    values: np.ndarray, pair: AlignedPair, least: float
) -> tuple[np.ndarray, tuple[float, float]]:
    values = np.where(pair.body & pair.covered, values, np.float32(0))
    reach = max(least, Greys.of(np.abs(values)).high)
    return values, (-reach, reach)


def _diverging(
    values: np.ndarray, limits: tuple[float, float], outcome: Outcome, role: str, name: str
) -> LayerData:
    style = {"colormap": DIVERGING, "contrast_limits": limits, "opacity": 0.8}
    return as_layer(values.reshape(outcome.place.shape), outcome, role, "image", name=name, **style)
