"""From the result of one pair to its folder of files, for every front end."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from napari_stmorph.physical.digits import Precision
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows import dicom_outputs
from napari_stmorph.workflows.names import (
    GROWTH_NAME,
    KINDS,
    OUTPUTS,
    REPORT_NAME,
    RESULT_NAME,
    TIFF_NAME,
)
from napari_stmorph.workflows.progress import Progress, divided, unwatched
from napari_stmorph.workflows.tables import write_table

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.export.source import Source

__all__ = ["FILM_FRAMES", "OUTPUTS", "REPORT_NAME", "RESULT_NAME", "Outcome", "write_files"]

FILM_FRAMES = 16
# Each part's rough share of the time. Threads take the parts in this order: those that need no
# findings fill the time of the detection, and the shortest come last.
_SHARES = {
    "shared": 6,
    "detection": 16,
    "inverse_transform": 6,
    "field": 5,
    "warped": 1,
    "change": 1,
    "jacobian": 1,
    "tiff": 40,
    "dicom": 12,
    "result": 2,
    "film": 8,
    "report": 7,
    "findings": 1,
}


@dataclass(frozen=True)
class Outcome:
    found: PhysicalResult
    names: tuple[str, str]  # of the fixed and the moving scan, for the report
    growth: dict[str, np.ndarray] | None = None
    dicom: "Source | None" = None  # the fixed scan's headers, if DICOM files are wanted

    @property
    def warnings(self) -> list[str]:
        return [*self.found.warnings, *(self.dicom.warnings if self.dicom else ())]


def write_files(
    outcome: Outcome,
    folder: Path,
    *,
    frames: int = FILM_FRAMES,
    tiff: bool = False,
    kinds: Collection[str] = tuple(KINDS),
    progress: Progress = unwatched,
    precision: Precision = Precision(),  # noqa: B008  (frozen)
) -> None:
    """Write the files of the `kinds` named, side by side. `progress` is called from any thread."""
    # Imported here, so that a refusal of bad input does not wait for Numba.
    from napari_stmorph.kernels.threads import map_pieces, serial_blas

    tasks = _tasks(outcome, folder, kinds, frames, precision)
    wanted = {*kinds, "shared", "detection"}
    extras = {"field": wanted & {"transform", "displacement"}, "tiff": tiff, "dicom": outcome.dicom}
    wanted |= {name for name, is_wanted in extras.items() if is_wanted}
    parts = divided(progress, {name: share for name, share in _SHARES.items() if name in wanted})

    def run(name: str) -> None:
        tasks[name](parts[name])
        parts[name](1)

    with serial_blas():
        run("shared")  # first and alone, or two threads would each make these maps
        if outcome.growth is not None:
            write_table(outcome.growth, folder / GROWTH_NAME)
        map_pieces(run, [name for name in parts if name != "shared"])


def _tasks(
    outcome: Outcome, folder: Path, kinds: Collection[str], frames: int, precision: Precision
) -> dict[str, Callable[[Progress], object]]:
    from napari_stmorph.workflows.maps import write_field, write_map

    found = outcome.found

    def path_of(kind: str) -> Path | None:
        return folder / KINDS[kind][0] if kind in kinds else None

    def findings(progress: Progress) -> None:
        write_table(found.findings().table, folder / "findings.csv")
        write_map(found, "findings", folder / "findings.nii.gz", precision, progress)

    def dicom(progress: Progress) -> None:
        if outcome.dicom:
            dicom_outputs.write_from(found, outcome.dicom, folder, progress)

    field = partial(write_field, found, precision)
    return {
        "shared": lambda _: (found.arrays.warped, found.arrays.quality, found.warnings),
        "detection": lambda _: found.findings(),
        "dicom": dicom,
        "tiff": lambda _: _write_film(found, folder / TIFF_NAME, frames),
        "report": lambda _: _write_report(outcome, folder / REPORT_NAME),
        "result": lambda _: found.save(folder / RESULT_NAME),
        "film": lambda _: _write_film(found, folder / "film.gif", frames),
        "inverse_transform": lambda progress: field(
            inverse=True, transform=path_of("inverse_transform"), progress=progress
        ),
        "field": lambda progress: field(
            transform=path_of("transform"), image=path_of("displacement"), progress=progress
        ),
        **{
            name: partial(write_map, found, name, folder / f"{name}.nii.gz", precision)
            for name in ("warped", "change", "jacobian")
        },
        "findings": findings,
    }


def _write_report(outcome: Outcome, path: Path) -> None:
    from napari_stmorph.report.pair import write_report

    write_report(outcome.found, path, names=outcome.names, growth=outcome.growth)


def _write_film(found: PhysicalResult, path: Path, frames: int) -> None:
    from napari_stmorph.report.film import write_film

    write_film(found, path, frames)
