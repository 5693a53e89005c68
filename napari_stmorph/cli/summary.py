"""What the terminal says of a finished pair or series."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_stmorph.cli import console

if TYPE_CHECKING:
    from napari_stmorph.io.geometry import Geometry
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
    later, earlier = outcome.names
    lines = [f"From {earlier} (moving, earlier) to {later} (fixed, later):"] if later else []
    lines += [
        *_appearance_lines([found.chosen]),
        f"  rms difference  {quality.residual_before:.4g} before, "
        f"{quality.residual_after:.4g} after",
        f"  folded voxels   {quality.folded_fraction:.2%}",
        f"  findings        {_in_all(table, grid)}",
        *_finding_lines(table, grid),
    ]
    if growth := outcome.growth:
        before = growth[f"size_before_mm{len(grid.shape)}"]
        ratios = growth["ratio_followed"], growth["ratio"]
        lines += _growth_lines(grid, growth["label"], before, *ratios)
    if outcome.dicom:
        lines.append(f"The files in {report.parent / 'dicom'} identify the patient.")
    console.say("\n".join([*lines, *_closing(grid, report)]))


def summarise_series(series: "Series", growth: Table | None, report: Path, *, quiet: bool) -> None:
    from napari_stmorph.physical.result import PhysicalResult

    console.show_warnings(series.warnings)
    if quiet:
        return
    from napari_stmorph.workflows.series_outputs import findings_of

    grid = PhysicalResult(series.pairs[-1]).fixed_geometry
    lines = [
        f"Joined {len(series.times)} scans. From one scan to the next:",
        *_appearance_lines([pair.chosen for pair in series.pairs]),
        f"  findings        {_in_all(findings_of(series), grid)}",
    ]
    if growth:
        first, last = (growth["time"] == time for time in series.times[[0, -1]])
        ratios = growth["ratio_followed"][last], growth["ratio"][last]
        lines += _growth_lines(grid, growth["label"][first], growth["size"][first], *ratios)
    console.say("\n".join([*lines, *_closing(grid, report)]))


def _appearance_lines(choices: list[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(chosen["appearance"] for chosen in choices if "appearance" in chosen)
    words = " or ".join(_APPEARANCES.get(name, name) for name in names)
    return [f"  compared by     {words}"] if words else []


def _in_all(table: Table, grid: "Geometry") -> str:
    from napari_stmorph.findings.summary import summarise

    summary = summarise(table)
    courses = ", ".join(f"{count} {name}" for name, count in summary.courses.items() if count)
    text = f"{summary.count}: {courses}; {_size(summary.size, grid)} in all" if courses else "0"
    return text + f" ({summary.rejected} more rejected)" * bool(summary.rejected)


def _finding_lines(table: Table, grid: "Geometry") -> Iterator[str]:
    unit = "px" if grid.is_bare else "mm"
    for row in np.flatnonzero(table["verdict"] != "rejected")[:FINDINGS_SHOWN]:
        cell = {name: column[row] for name, column in table.items()}
        place = ", ".join(f"{cell[f'{axis}_mm']:.1f}" for axis in "xyz"[: grid.dimension])
        size = _size(cell[f"size_mm{len(grid.shape)}"], grid)
        yield (
            f"    {cell['label']}. {cell['course']}, {cell['kind']}, {size}, "
            f"{cell['diameter_mm']:.3g} {unit} across, at ({place}) {unit}"
        )


def _growth_lines(grid: "Geometry", *columns: np.ndarray) -> list[str]:
    """The columns are the label, its first size, and its ratios as followed and by motion alone."""
    rows = list(zip(*columns, strict=True))
    lines = ["  growth"] if rows else []
    for label, before, followed, moved in rows[:STRUCTURES_SHOWN]:
        course = ", not rescanned"
        if np.isfinite(followed):
            after = _size(before * followed, grid)
            course = f" to {after}, {followed - 1:+.0%} ({moved - 1:+.0%} by motion alone)"
        lines.append(f"    label {label}: {_size(before, grid)}{course}")
    if len(rows) > STRUCTURES_SHOWN:
        lines.append(f"    and {len(rows) - STRUCTURES_SHOWN} more, in growth.csv")
    return lines


def _size(size: float, grid: "Geometry") -> str:
    unit = "px" if grid.is_bare else f"mm{len(grid.shape)}"
    if unit == "mm3" and size >= 100:
        size, unit = size / 1000, "ml"
    return f"{size:.0f} {unit}" if size >= 100 else f"{size:.3g} {unit}"


def _closing(grid: "Geometry", report: Path) -> list[str]:
    caveat = ["The scans state no pixel size, so sizes are in pixels."] if grid.is_bare else []
    return [
        *caveat,
        f"Results are in {report.parent}." + f" Open {report} first." * report.exists(),
    ]
