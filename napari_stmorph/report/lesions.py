"""The section of a series' report that shows each lesion at each visit, and its size over time."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.charts import size_chart
from napari_stmorph.report.page import Content, section, tag
from napari_stmorph.report.planes import Box, Plane, box_from, finest, planes_through, widest_at
from napari_stmorph.report.tuning import Tuning
from napari_stmorph.report.viewer import SMALL, Viewer, group, pane, shape_for
from napari_stmorph.report.words import Units, describe_place, place_heading
from napari_stmorph.series.chain import Series
from napari_stmorph.series.lesions import Lesion, aligned_scans

_MERGES = "In some scans (?) its outline runs on into tissue as bright, so its size is doubtful."


def lesions_section(
    series: Series, lesions: Sequence[Lesion], grid: Geometry, viewer: Viewer, tuning: Tuning
) -> Content:
    if not lesions:
        return ""
    shown = lesions[: tuning.most_pictured]
    note = (
        "Findings that lie in one place are one lesion. It is outlined in each scan at half of its "
        "greatest contrast. The scans are aligned with the last, and the sizes are those in each "
        "scan itself."
    )
    if len(shown) < len(lesions):
        note += f" These are the first {len(shown)} of {len(lesions)}."
    cards = (_card(series, n, each, grid, viewer, tuning) for n, each in enumerate(shown, start=1))
    return section("Each lesion over time", note, *cards)


def _card(
    series: Series, number: int, lesion: Lesion, grid: Geometry, viewer: Viewer, tuning: Tuning
) -> Element:
    units, focus = Units.of(grid, series.pairs[-1].warnings), widest_at(lesion.changed, lesion.box)
    inside = np.argwhere(lesion.changed) + [side.start for side in lesion.box]
    whole = finest(planes_through(grid, focus, tuning))
    close = whole.around(box_from(inside.min(axis=0), inside.max(axis=0) + 1))
    scans, _ = aligned_scans(series, close.window)
    count = min(len(scans), tuning.most_visits_pictured)
    visits = []
    for scan in np.linspace(0, len(scans) - 1, count).round().astype(int):
        outline = _in_plane(lesion.outlines[scan], lesion.box, close)
        view = viewer.still(close, close=True, later=close.upright(scans[scan]), labels=outline)
        size = lesion.sizes[scan]
        words = units.sized(size) if np.isfinite(size) else "not measured"
        words += "?" * bool(lesion.merges[scan])
        picture = pane(f"At {series.times[scan]:g}: {words}", "later", shape_for(close), SMALL)
        visits.append(group([view], picture, data_close="true"))
    # Four places at least, so that two visits are not drawn larger than a screen.
    columns = f"--visits:{max(count, 4)}"
    chart = size_chart(series.times, units.sizes(lesion.sizes), units.size)
    place = f"{place_heading(grid, units)} {describe_place(inside.mean(axis=0), grid)}"
    if whole.normal is not None:
        place += f" · {whole.name.lower()}, slice {focus[whole.normal]}"
    return tag(
        "article.lesion",
        tag("h3", f"Lesion {number} ", tag("span.note", place)),
        tag("p.note.failed", _MERGES) if lesion.merges.any() else "",
        tag("div.visits", chart, *visits, style=columns),
    )


def _in_plane(region: np.ndarray, box: Box, plane: Plane) -> np.ndarray:
    """What a plane cuts of a region that is given within a box."""
    first, stop = np.array([(side.start, side.stop) for side in plane.window]).T
    pixels = np.argwhere(region) + [side.start for side in box]
    cut = np.zeros(stop - first, np.int16)
    cut[tuple((pixels[((pixels >= first) & (pixels < stop)).all(axis=1)] - first).T)] = 1
    return plane.upright(cut)
