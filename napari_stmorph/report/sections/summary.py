"""The top of a report: the lesions in a line, the visits, and the warnings."""

import operator
from collections import Counter
from xml.etree.ElementTree import Element

from napari_stmorph.io.dates import without_dates
from napari_stmorph.lesions import wording
from napari_stmorph.report.browser.page import Content, section, table, tag
from napari_stmorph.report.case import Case
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import Units, counted, describe_grid, number


def title(study: Study, case: Case) -> str:
    """Such as "P07: 2 visits, 92 days apart"."""
    visits = counted(len(study.visits), "visit")
    if study.in_days:
        days = counted(round(study.times[-1] - study.times[0]), "day")
        visits += f", {days} apart" if study.last == 1 else f" over {days}"
    return f"{case.name}: {visits}" if case.name else f"What changed over {visits}"


def headline(study: Study) -> Element:
    """The burden is summed at each visit, so no figure adds growth to shrinkage."""
    kept, units = study.kept, study.units
    if kept:
        total = f"Burden {units.for_lesions.sizes(*study.burden)}"
        if missed := len(kept) - len(study.compared):
            total += f", without {missed} that the first or the last visit missed"
        parts = [
            tag("strong", counted(len(kept), "lesion")),
            *(tag("span.chip", f"{n} {course}") for course, n in study.courses.items()),
            tag("span", total if study.compared else ""),
        ]
    elif not any(study.comparable):
        parts = [tag("strong", "The scans differ in contrast, so change has no meaning.")]
    else:
        reason = "stand" if study.lesions else "were detected, which does not rule out change"
        parts = [tag("strong", f"No lesions {reason}.")]
    verdicts = Counter(lesion.verdict for lesion in study.lesions)
    review = ", ".join(f"{verdicts[name]} {name}" for name in sorted(verdicts))
    parts += [tag("span.note", review), tag("span.note", units.caveat)]
    return tag("p.headline", *(piece for part in parts if part.text for piece in (part, " ")))


def leading_lesion(study: Study) -> Content:
    words = wording.describe(study.kept[0], study.units.for_lesions) if study.kept else ""
    return words and tag("p.leading", words)


def warnings(study: Study, case: Case) -> Content:
    """A program finds each by its `data-code`."""
    texts = dict.fromkeys([*study.found.warnings, *case.warnings])
    items = [tag("li", _told(text, case), data_code=getattr(text, "code", "")) for text in texts]
    return tag("ul.warnings", *items) if items else ""


def visits_section(study: Study, case: Case) -> Element:
    columns = {"Visit": study.names}
    if case.dates:
        columns["Date"] = list(case.dates)
    if study.in_days:
        gaps = study.times[1:] - study.times[:-1]
        columns["Interval (days)"] = ["", *map(number, gaps)]
    if any(case.scans):
        columns["Scan"] = [_told(name, case) for name in case.scans]
    sequences = [", ".join(visit.sequences) for visit in study.visits]
    are_named = bool(case.scans) and all(map(operator.contains, case.scans, sequences))
    if not are_named and any(len(visit.sequences) > 1 for visit in study.visits):
        columns["Sequences"] = sequences
    placed = zip(study.grids, study.visits, strict=True)
    columns["Grid"] = [describe_grid(grid, Units.of_visit(visit)) for grid, visit in placed]
    return section("Visits", "", tag("div.names", table(columns)))


def _told(text: str, case: Case) -> str:
    return str(text) if case.dates else without_dates(text)
