"""The change in size of the main organ, and of the structures that the user labelled."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report.browser import panes
from napari_stmorph.report.browser.charts import size_chart
from napari_stmorph.report.browser.page import Content, section, table, tag
from napari_stmorph.report.browser.viewer import Stack, View, Viewer
from napari_stmorph.report.pictures import ORGAN_COLOUR
from napari_stmorph.report.planes import box_from, widest_at
from napari_stmorph.report.regions import Regions
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import growth_of
from napari_stmorph.result.organ_growth import describe_organ
from napari_stmorph.result.result import aligned_pair

_NOTE = (
    "Motion alone suits an organ. A followed outline is moved, and then grown or shrunk by the "
    "change at its edge. growth.csv has every value."
)


def organ_section(study: Study, viewer: Viewer) -> Content:
    organ = aligned_pair(study.results[-1]).organ
    if not organ.any():
        return ""
    whole = box_from(np.zeros(organ.ndim), np.array(organ.shape))
    regions = Regions({"": (whole, organ)}, ORGAN_COLOUR)
    planes = study.planes(study.last, widest_at(organ, whole))
    span = panes.span_of(planes)
    scene = [
        View(study.names[-1], at, study.scans[-1], regions=regions, span=span) for at in planes
    ]
    shown = panes.group(viewer, Stack([scene]), tag("div.row", *panes.panes(scene)))
    viewer.pack(1)
    note = "The change is that of the outlined region, by motion alone. Check the outline."
    figure = tag("p.leading", describe_organ(study.found))
    return section("The main organ", note, figure, shown, id="organ")


def structures_section(
    study: Study, growth: Mapping[str, Any] | None, labels: np.ndarray | None
) -> Content:
    """A structure that is a lesion too is left to that lesion, so that it has one size."""
    if growth is None:
        return ""
    names, by_motion, followed = _sizes(study, growth)
    lesions = _as_lesions(study, names, labels)
    own = [row for row, name in enumerate(names) if name not in lesions]
    moved = dict(zip(names, map(growth_of, by_motion[:, -1] / by_motion[:, 0]), strict=True))
    told = [
        f"Label {name} is measured as lesion {numbers}. The part that is motion: {moved[name]}."
        for name, numbers in lesions.items()
    ]
    unit, first, last = study.units.size, study.names[0], study.names[-1]
    columns = {
        "Label": [str(names[row]) for row in own],
        f"{first} ({unit})": by_motion[own, 0],
        f"{last}, by motion ({unit})": by_motion[own, -1],
        "Growth by motion": [moved[names[row]] for row in own],
        f"{last}, followed ({unit})": followed[own, -1],
        "Growth, followed": map(growth_of, followed[own, -1] / by_motion[own, 0]),
    }
    return section(
        "Labelled structures",
        " ".join([_NOTE, *told] if own else told),
        table(columns) if own else "",
        _charts(study, {names[row]: by_motion[row] for row in own}) if study.last > 1 else "",
    )


def _sizes(study: Study, growth: Mapping[str, Any]) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The labels, and for each its sizes at every visit: by motion alone, and followed."""
    columns = {name.partition("_mm")[0]: np.asarray(column) for name, column in growth.items()}
    if "time" in columns:
        names, moved, followed = (
            columns[name].reshape(-1, len(study.visits))
            for name in ("label", "size", "size_followed")
        )
        return names[:, 0].tolist(), study.units.sizes(moved), study.units.sizes(followed)
    moved, followed = (
        np.column_stack([columns["size_before"], columns[name]])
        for name in ("size_after", "size_followed")
    )
    return columns["label"].tolist(), study.units.sizes(moved), study.units.sizes(followed)


def _as_lesions(study: Study, names: list[int], labels: np.ndarray | None) -> dict[int, str]:
    """The numbers of the lesions that each label was given as, or that fill much of it."""
    given = {each.number for each in study.kept if each.origin == "labels"}
    found = {name: str(name) for name in names if name in given}
    for name in names if labels is not None and study.kept else ():
        if name not in found:
            inside = np.ravel(labels == name)
            shared = {each.number: inside[each.outlines[0].pixels].sum() for each in study.kept}
            if sum(shared.values()) > study.tuning.lesion_share * np.count_nonzero(inside):
                found[name] = ", ".join(str(number) for number, count in shared.items() if count)
    return found


def _charts(study: Study, sizes: Mapping[int, np.ndarray]) -> Element:
    shown = sorted(sizes, key=lambda name: -sizes[name][0])[: study.tuning.most_curves]
    charts = [
        size_chart(
            study.times,
            sizes[name],
            0 * sizes[name],
            f"Label {name}, by motion ({study.units.size})",
            study.axis,
        )
        for name in sorted(shown)
    ]
    note = f"Plotted: the {len(shown)} largest of {len(sizes)}." * (len(shown) < len(sizes))
    return tag("div", tag("div.charts", *charts), tag("p.note", note))
