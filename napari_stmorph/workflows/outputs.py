"""From a finished pair or series to its folder of files, for every front end."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from threading import Lock

import numpy as np

from napari_stmorph.atomic import atomic_file
from napari_stmorph.io.film import check_tiff_size
from napari_stmorph.io.streams import write_nifti
from napari_stmorph.physical.digits import Precision
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.workflows import dicom_outputs, names
from napari_stmorph.workflows.guidance import one_map
from napari_stmorph.workflows.names import KINDS, OUTPUTS, REPORT_NAME, RESULT_NAME
from napari_stmorph.workflows.outcome import Outcome
from napari_stmorph.workflows.progress import Progress, divided, unwatched
from napari_stmorph.workflows.tables import write_table

__all__ = ["OUTPUTS", "REPORT_NAME", "RESULT_NAME", "Outcome", "write_files"]

FRAMES_AN_INTERVAL, MOST_SERIES_FRAMES = 8, 100
# Each part's rough share of the time. Threads take the parts in this order: those that need no
# lesions fill the time in which they are found, and the shortest come last.
_SHARES = {
    "answer": 20,
    "inverse_transform": 6,
    "field": 5,
    "warped": 1,
    "change": 1,
    "jacobian": 1,
    "tiff": 40,
    "dicom": 12,
    "report": 9,
    "film": 8,
    "result": 2,
    "growth": 2,
    "lesions": 1,
    "organ": 1,
    "findings": 1,
}

Task = Callable[[Progress], object]


def film_frames(visits: int, *, is_series: bool) -> int:
    """The default number of frames."""
    if not is_series:
        return names.PAIR_FRAMES
    intervals = visits - 1
    return 1 + intervals * max(1, min(FRAMES_AN_INTERVAL, MOST_SERIES_FRAMES // intervals))


def write_files(
    outcome: Outcome,
    folder: Path,
    *,
    frames: int | None = None,
    tiff: bool = False,
    kinds: Collection[str] = tuple(KINDS),
    progress: Progress = unwatched,
    answered: Callable[[Outcome], object] = lambda outcome: None,
    precision: Precision = Precision(),  # noqa: B008  (frozen)
) -> None:
    """Write the files of the `kinds` named, side by side. A series has only `SERIES_KINDS`.

    `answered` is called as soon as the lesions are known. Both callbacks may come on any thread.
    """
    # Imported here, so that a refusal of bad input does not wait for Numba.
    from napari_stmorph.kernels.threads import map_pieces, serial_blas

    found = outcome.found
    frames = frames or film_frames(len(found.times), is_series=outcome.is_series)
    check_tiff_size(frames * tiff, outcome.pairs[-1].arrays.fixed.size)
    files = _Files(outcome, folder, kinds, frames, precision)
    on_maps = files.map_tasks(found) if isinstance(found, PhysicalResult) else {}
    on_lesions = files.lesion_tasks()
    extras = {
        "answer": True,
        "field": "transform" in kinds or "displacement" in kinds,
        "tiff": tiff,
        "dicom": outcome.dicom,
        "growth": outcome.labels,
    }
    shares = {
        name: share
        for name, share in _SHARES.items()
        if name in on_maps | on_lesions and extras.get(name, name in kinds)
    }
    parts, answering, is_answered = divided(progress, shares), Lock(), False

    def run(name: str) -> None:
        nonlocal is_answered
        if name in on_lesions:
            with answering:  # the first to come finds the lesions, and the others wait for them
                if not is_answered:
                    _ = outcome.lesions, outcome.growth
                    answered(outcome)
                    is_answered = True
        (on_maps | on_lesions)[name](parts[name])
        parts[name](1)

    with serial_blas():
        if isinstance(found, PhysicalResult):
            _ = found.arrays.warped  # first and alone, or two threads would each make the map
        map_pieces(run, list(parts))


class _Files:
    """The tasks that write one outcome's files."""

    def __init__(
        self,
        outcome: Outcome,
        folder: Path,
        kinds: Collection[str],
        frames: int,
        precision: Precision,
    ) -> None:
        self.outcome, self.found, self.folder = outcome, outcome.found, folder
        self.kinds, self.frames, self.precision = kinds, frames, precision

    def map_tasks(self, found: PhysicalResult) -> dict[str, Task]:
        from napari_stmorph.workflows.maps import write_field, write_map

        def path_of(kind: str) -> Path | None:
            return self.folder / KINDS[kind][0] if kind in self.kinds else None

        field = partial(write_field, found, self.precision)
        return {
            "inverse_transform": lambda progress: field(
                inverse=True, transform=path_of("inverse_transform"), progress=progress
            ),
            "field": lambda progress: field(
                transform=path_of("transform"), image=path_of("displacement"), progress=progress
            ),
            **{
                name: partial(write_map, found, name, self.folder / KINDS[name][0], self.precision)
                for name in ("warped", "change", "jacobian")
            },
        }

    def lesion_tasks(self) -> dict[str, Task]:
        return {
            "answer": lambda _: None,
            "lesions": lambda _: self._lesions(),
            "organ": lambda _: self._organ(),
            "findings": self._findings,
            "growth": lambda _: self._growth(),
            "result": lambda _: self._result(),
            "film": lambda _: self._film(KINDS["film"][0]),
            "tiff": lambda _: self._film(names.TIFF_NAME),
            "report": lambda _: self._report(),
            "dicom": self._dicom,
        }

    def _lesions(self) -> None:
        from napari_stmorph.result.lesion_methods import lesions_of

        write_table(self.outcome.lesions, self.folder / names.LESIONS_NAME)
        if self.outcome.response:
            write_table(self.outcome.response, self.folder / names.RESPONSE_NAME)
        for scan, grid in enumerate(self.outcome.grids):
            path = self.folder / names.OUTLINES_NAME.format(scan)
            write_nifti(lesions_of(self.found).label_map(scan).reshape(grid.shape), grid, path)

    def _organ(self) -> None:
        table, outline = (self.folder / name for name in KINDS["organ"])
        write_table(self.outcome.organ, table)
        organ = self.outcome.pairs[-1].arrays.organ.squeeze()
        write_nifti(organ.view(np.uint8), self.outcome.grids[-1], outline)

    def _findings(self, progress: Progress) -> None:
        from napari_stmorph.workflows.maps import write_map

        table, labels = (self.folder / name for name in KINDS["findings"])
        write_table(self.outcome.findings, table)
        if isinstance(self.found, PhysicalResult):
            write_map(self.found, "findings", labels, self.precision, progress)
        elif "lesions" not in self.kinds:  # a series' findings have always brought this table
            write_table(self.outcome.lesions, self.folder / names.LESIONS_NAME)

    def _growth(self) -> None:
        from napari_stmorph.report.growth_plot import growth_plot

        growth, grids, labels = self.outcome.growth or {}, self.outcome.grids, self._labels()
        write_table(self.outcome.with_units(growth), self.folder / names.GROWTH_NAME)
        if isinstance(self.found, PhysicalResult) or labels is None:
            return
        with atomic_file(self.folder / names.PLOT_NAME) as file:
            growth_plot(self.found, growth).save(file, "PNG")
        for scan, grid in enumerate(grids):
            carried = self.found.warp(labels, labels=True, scan=scan).reshape(grid.shape)
            write_nifti(carried, grid, self.folder / names.LABELS_NAME.format(scan))

    def _result(self) -> None:
        self.found.save(self.folder / RESULT_NAME)
        if not isinstance(self.found, PhysicalResult):
            for interval, pair in enumerate(self.found.pairs):
                pair.save(self.folder / names.PAIR_NAME.format(interval))

    def _film(self, name: str) -> None:
        from napari_stmorph.report.film import write_film

        write_film(self.found, self.folder / name, self.frames)

    def _report(self) -> None:
        from napari_stmorph.report.document import write_report

        outcome, path = self.outcome, self.folder / REPORT_NAME
        write_report(
            self.found, path, case=outcome.case, growth=outcome.growth, labels=self._labels()
        )

    def _dicom(self, progress: Progress) -> None:
        if self.outcome.dicom:
            dicom_outputs.write_from(self.found, self.outcome.dicom, self.folder, progress)

    def _labels(self) -> np.ndarray | None:
        return one_map(self.outcome.labels, self.outcome.grids[0])
