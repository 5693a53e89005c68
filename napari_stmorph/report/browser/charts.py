"""Plots against time, as SVG."""

from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report.browser.page import tag
from napari_stmorph.report.words import number

_WIDTH, _HEIGHT = 320, 170
_LEFT, _RIGHT, _TOP, _BOTTOM = (
    56,
    292,
    24,
    134,
)  # the ends of the two axes
_LETTER = 8  # the width of one


class TimeAxis(NamedTuple):
    title: str
    ticks: Sequence[str]


def size_chart(
    times: np.ndarray, sizes: np.ndarray, errors: np.ndarray, title: str, axis: TimeAxis
) -> Element:
    """From zero up, with error bars. A visit that missed the subject has no point."""
    known = np.flatnonzero(np.isfinite(sizes)).tolist()
    top = _round_above(float((sizes + errors)[known].max(initial=0)))
    across = np.interp(times, times[[0, -1]], (_LEFT, _RIGHT))
    down, low, high = (
        np.interp(values, (0, top), (_BOTTOM, _TOP))
        for values in (sizes, sizes - errors, sizes + errors)
    )
    parts = [_text(title, 0, 11, "start"), _text(axis.title, (_LEFT + _RIGHT) / 2, _HEIGHT - 3)]
    for share in (0, 0.5, 1):
        level = _BOTTOM + share * (_TOP - _BOTTOM)
        parts.append(_line(_LEFT - 10, level, _RIGHT + 10, level))
        parts.append(_text(number(share * top), _LEFT - 15, level + 4, "end"))
    room, free = _LETTER * (max(map(len, axis.ticks)) + 1), 0.0
    for tick, x in zip(axis.ticks, across, strict=True):
        if x == _RIGHT or free <= x <= _RIGHT - room:  # the last, and as many others as have room
            parts.append(_text(tick, x, _BOTTOM + 17))
            free = x + room
    curve = [tag("polyline", points=" ".join(f"{across[k]:.1f},{down[k]:.1f}" for k in known))]
    for k in known:
        hint = tag("title", f"{axis.ticks[k]}: {number(sizes[k])}")
        curve.append(_line(across[k], low[k], across[k], high[k]))
        curve.append(tag("circle", hint, cx=f"{across[k]:.1f}", cy=f"{down[k]:.1f}", r="3"))
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    label = f"{title} over time"
    return tag(
        "svg.chart", *parts, tag("g.curve", *curve), viewBox=box, role="img", aria_label=label
    )


def _round_above(value: float) -> float:
    if value <= 0:
        return 1.0
    power = 10.0 ** np.floor(np.log10(value))
    return next(
        power * digit for digit in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if power * digit >= value
    )


def _text(words: str, x: float, y: float, anchor: str = "middle") -> Element:
    return tag("text", words, x=f"{x:.1f}", y=f"{y:.1f}", text_anchor=anchor)


def _line(*ends: float) -> Element:
    names = ("x1", "y1", "x2", "y2")
    return tag("line", **{name: f"{end:.1f}" for name, end in zip(names, ends, strict=True)})
