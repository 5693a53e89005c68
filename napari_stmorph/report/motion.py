"""The section on the motion of a pair: the film, the alignment and the growth."""

from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.page import section, tag
from napari_stmorph.report.planes import Plane
from napari_stmorph.report.viewer import Viewer, group, legend, pane, shape_for, slider


def motion_section(comparison: Comparison, viewer: Viewer) -> Element:
    main, *others = comparison.planes(comparison.focus)

    def maps(plane: Plane, shape: float) -> tuple[Element, Element]:
        states = [viewer.view(plane, cut) for cut in (comparison.scans, comparison.unregistered)]
        overlay = group(states, pane("Alignment", "overlay", shape), data_switches="true")
        return overlay, group(
            [viewer.view(plane, comparison.growth)], pane("Growth", "amount", shape)
        )

    switch = tag("label.switch", tag("input", type="checkbox"), " Show it before the flow")
    shape = max(map(shape_for, others), default=1)
    note = (
        "Film: from the earlier scan, after any pre-alignment, to the later one; frames in between "
        "are computed, not scanned. "
        if comparison.comparable
        else "Film: the earlier scan as it moves onto the later one. "
    )
    note += (
        "Alignment: the earlier scan is magenta and the later green, so a match is grey. Growth: "
        "the local change of size by motion alone."
    )
    overlay, growth = maps(main, shape_for(main))
    return section(
        "Film, alignment and growth",
        note,
        tag(
            "div.row",
            _film(comparison, viewer, main),
            tag("div", overlay, switch),
            tag("div", growth, legend(comparison.growth_words)),
        ),
        tag("div.row.four", *(each for plane in others for each in maps(plane, shape))),
    )


def _film(comparison: Comparison, viewer: Viewer, plane: Plane) -> Element:
    times = np.linspace(0, 1, comparison.tuning.pair_frames)
    # Across contrasts the frames are in the earlier scan's units.
    views = [viewer.still(plane, earlier=frame) for frame in comparison.film(plane, times)]
    last = "later scan" if comparison.comparable else "aligned"
    steps = ["earlier scan", *(f"{time:.0%} of the way" for time in times[1:-1]), last]
    return group(
        views, pane("Film", "earlier", shape_for(plane)), slider("Time", steps, plays=True)
    )
