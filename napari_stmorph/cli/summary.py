"""What the terminal says of a finished pair or series."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.cli import console

if TYPE_CHECKING:
    from napari_stmorph.io.geometry import Geometry
    from napari_stmorph.physical.result import PhysicalResult
    from napari_stmorph.report.words import Units
    from napari_stmorph.series.chain import Series
    from napari_stmorph.workflows.outputs import Outcome

Table = Mapping[str, Any]

FINDINGS_SHOWN, STRUCTURES_SHOWN = 3, 5
_APPEARANCES = {
    "intensity": "intensity",
    "correlation": "local correlation",
    "self-similarity": "self-similarity, across contrasts",
}


def summarise(outcome: "Outcome", report: Path, *, quiet: bool) -> None:
    console.show_warnings(outcome.warnings)
    if quiet:
        return
    found = outcome.found
    quality, grid, table = found.arrays.quality, found.fixed_geometry, found.findings().table
    units, (later, earlier) = _units(found), outcome.names
    lines = [f"From {earlier} (moving, earlier) to {later} (fixed, later):"] if later else []
    lines += [
        *_appearance_lines([found.chosen]),
        f"  rms difference  {quality.residual_before:.4g} before, "
        f"{quality.residual_after:.4g} after",
        f"  folded voxels   {quality.folded_fraction:.2%}",
        f"  findings        {_in_all(table, units)}",
        *_finding_lines(table, grid, units),
    ]
    if growth := outcome.growth:
        before = growth[f"size_before_mm{len(grid.shape)}"]
        ratios = growth["ratio_followed"], growth["ratio"]
        lines += _growth_lines(units, growth["label"], before, *ratios)
    if outcome.dicom:
        lines.append(f"The files in {report.parent / 'dicom'} identify the patient.")
    _say(lines, units, report)


def summarise_series(series: "Series", growth: Table | None, report: Path, *, quiet: bool) -> None:
    from napari_stmorph.physical.result import PhysicalResult

    console.show_warnings(series.warnings)
    if quiet:
        return
    from napari_stmorph.workflows.series_outputs import findings_of

    units = _units(PhysicalResult(series.pairs[-1]))
    lines = [
        f"Joined {len(series.times)} scans. From one scan to the next:",
        *_appearance_lines([pair.chosen for pair in series.pairs]),
        f"  findings        {_in_all(findings_of(series), units)}",
    ]
    if growth:
        first, last = (growth["time"] == time for time in series.times[[0, -1]])
        ratios = growth["ratio_followed"][last], growth["ratio"][last]
        lines += _growth_lines(units, growth["label"][first], growth["size"][first], *ratios)
    _say(lines, units, report)


def _appearance_lines(choices: list[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(chosen["appearance"] for chosen in choices if "appearance" in chosen)
    words = " or ".join(_APPEARANCES.get(name, name) for name in names)
    return [f"  compared by     {words}"] if words else []


def _in_all(table: Table, units: "Units") -> str:
    from napari_stmorph.findings.summary import summarise

    summary = summarise(table)
    courses = ", ".join(f"{count} {name}" for name, count in summary.courses.items() if count)
    text = f"{summary.count}: {courses}; {units.sized(summary.size)} in all" if courses else "0"
    return text + f" ({summary.rejected} more rejected)" * bool(summary.rejected)


def _finding_lines(table: Table, grid: "Geometry", units: "Units") -> Iterator[str]:
    for row in np.flatnonzero(table["verdict"] != "rejected")[:FINDINGS_SHOWN]:
        cell = {name: column[row] for name, column in table.items()}
        place = ", ".join(f"{cell[f'{axis}_mm']:.1f}" for axis in "xyz"[: grid.dimension])
        size = units.sized(cell[f"size_mm{len(grid.shape)}"])
        yield (
            f"    {cell['label']}. {cell['course']}, {cell['kind']}, {size}, "
            f"{cell['diameter_mm']:.3g} {units.length} across, at ({place}) {units.length}"
        )


def _growth_lines(units: "Units", *columns: np.ndarray) -> list[str]:
    """The columns are the label, its first size, and its ratios as followed and by motion alone."""
    rows = list(zip(*columns, strict=True))
    lines = ["  growth"] if rows else []
    for label, before, followed, moved in rows[:STRUCTURES_SHOWN]:
        course = ", not rescanned"
        if np.isfinite(followed):
            after = units.sized(before * followed)
            course = f" to {after}, {followed - 1:+.0%} ({moved - 1:+.0%} by motion alone)"
        lines.append(f"    label {label}: {units.sized(before)}{course}")
    if len(rows) > STRUCTURES_SHOWN:
        lines.append(f"    and {len(rows) - STRUCTURES_SHOWN} more, in growth.csv")
    return lines


def _units(found: "PhysicalResult") -> "Units":
    from napari_stmorph.report.words import Units

    return Units.of(found.fixed_geometry, found.warnings)


def _say(lines: list[str], units: "Units", report: Path) -> None:
    where = f"Results are in {report.parent}." + f" Open {report} first." * report.exists()
    console.say("\n".join(filter(None, [*lines, units.caveat, where])))
