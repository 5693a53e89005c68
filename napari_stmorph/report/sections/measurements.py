"""The lesions' measurements as tables: each one's at every visit, and the targets' sums."""

import math
from xml.etree.ElementTree import Element

from napari_stmorph.lesions import wording
from napari_stmorph.lesions.changes import Change, changes
from napari_stmorph.lesions.lesion import Lesion, Outline
from napari_stmorph.lesions.response import targets_of
from napari_stmorph.report.browser.page import Content, filled, section, table, tag
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import Units, finding_name

_RULES = (
    "Targets: {}. RECIST 1.1 sums their long axes, and the short axes of nodes; RANO sums the "
    "products of both axes. The last column names the range in which a sum lies. A response also "
    "depends on other and new lesions, and on the patient."
)


def measurements(study: Study, lesion: Lesion) -> Element:
    """A row for each visit. Columns that would be empty, or repeat another, are left out."""
    units, moved = study.units, changes(lesion, study.times.tolist() if study.timed else None)
    columns = {
        "Visit": study.names,
        f"Size ({units.size})": [_size(outline, units) for outline in lesion.outlines],
        f"Axes ({units.length})": [_axes(outline) for outline in lesion.outlines],
        "Change": [wording.percent(each.previous) for each in moved],
    }
    if study.last > 1:
        columns |= {
            "From baseline": [wording.percent(each.baseline) for each in moved],
            "From nadir": [wording.percent(each.nadir) for each in moved],
            "Course": list(lesion.courses),
        }
    days = " days" if study.in_days else ""
    columns["Pace"] = [_pace(each.doubling_time, days) for each in moved]
    return tag("div.figures", table(filled(columns)))


def remarks(study: Study, lesion: Lesion) -> list[Element]:
    """What a reader must know of an outline before trusting its numbers."""
    visits = list(zip(study.names, lesion.outlines, strict=True))
    doubtful = ", ".join(name for name, outline in visits if outline.merges)
    given = ", ".join(name for name, outline in visits if outline.drawn_by == "reader")
    sources = dict.fromkeys(
        finding_name(label) + f" ({study.names[scan].lower()})" * (study.last > 1)
        if scan
        else "a change from the first visit to the last"
        for scan, label in sorted(lesion.findings)
    )
    evidence = ", ".join(sources)
    notes = {
        f"Partly a guess, since it runs on into tissue that looks the same: {doubtful}.": doubtful,
        f"Given or drawn by the reader: {given}.": given,
        f"A target{', as a node' * (lesion.target == 'node')}.": lesion.target,
        f"Evidence: {evidence}.": evidence,
    }
    return [tag("p.note", words) for words, holds in notes.items() if holds]


def response_section(study: Study) -> Content:
    if not (targets := targets_of(study.lesions)):
        return ""
    rows, length = study.review.response(), study.units.length
    tables = []
    for key, title, unit in (("recist", "RECIST 1.1", length), ("rano", "RANO", f"{length}²")):
        columns = {"Visit": study.names, f"Sum ({unit})": map(wording.number, rows[f"{key}_sum"])}
        for reference in ("baseline", "nadir"):
            percents = rows[f"{key}_percent_from_{reference}"]
            columns[f"From {reference}"] = [wording.percent(Change(each, 0)) for each in percents]
        if length == "mm":  # the thresholds are in millimetres
            columns["Range"] = map(str, rows[f"{key}_threshold"])
        tables.append(tag("div", tag("h3", title), table(columns)))
    new = ", ".join(
        f"{count} at {name.lower()}"
        for name, count in zip(study.names, rows["new_lesions"], strict=True)
        if count
    )
    notes = [*study.review.target_notes(), *([f"New lesions, in no sum: {new}."] if new else [])]
    numbers = ", ".join(f"lesion {lesion.number}" for lesion in targets)
    return section(
        "Sums of the targets",
        f"{wording.RESEARCH_ONLY} {_RULES.format(numbers)}",
        tag("div.halves", *tables),
        *(tag("p", words) for words in notes),
    )


def _size(outline: Outline, units: Units) -> str:
    if not outline.scanned:
        return "not scanned"
    size, error = units.sizes([outline.size, outline.size_error])
    return f"{wording.number(size)} ± {wording.number(error, 2)}" if outline.present else "0"


def _axes(outline: Outline) -> str:
    lengths = (wording.number(length, 2) for length in outline.lengths)
    return " x ".join(lengths) if outline.present else ""


def _pace(time: float, unit: str) -> str:
    if math.isnan(time):
        return ""
    return f"{'doubles' if time > 0 else 'halves'} in {wording.number(abs(time), 2)}{unit}"
