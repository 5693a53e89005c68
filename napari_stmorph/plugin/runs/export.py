"""Write an outcome to files, with the same code as the command line."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from napari_stmorph.atomic import atomic_path
from napari_stmorph.io.writer import check_writable, staged
from napari_stmorph.plugin.display.overlays import Look
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.plugin.reader import RESULT_SUFFIX
from napari_stmorph.plugin.runs.outcomes import Outcome, PairOutcome
from napari_stmorph.report.film import export_film
from napari_stmorph.workflows import dicom_outputs, names, outputs, series_outputs

Window = list[float] | None


def write_film(outcome: Outcome, look: Look, path: Path) -> None:
    frames = functools.partial(outcome.film.frames, part=look.part)
    grid = geometry_of(outcome.place)
    through = np.array([at or 0 for at in look.plane]) if look.plane else None
    export_film(frames, outcome.frame_times(look.frames), grid, path, through)


def write_picture(save: Callable[..., bool], path: Path) -> None:
    """`save` is that of a QImage."""
    if path.suffix.lower() != ".png":
        raise ValueError(f"Cannot write a picture to {path}: end its name in .png.")
    with atomic_path(path) as scratch:
        if not save(str(scratch), "PNG"):
            raise OSError(f"Cannot write {path}. Choose another folder.")


def save_result(outcome: PairOutcome, path: Path, window: Window) -> None:
    if path.suffix.lower() != RESULT_SUFFIX:
        raise ValueError(f"End the name in {RESULT_SUFFIX}, or napari cannot open {path} again.")
    _note_display(outcome, window)
    outcome.found.save(path)
    outcome.note_saved()


def write_everything(
    outcome: Outcome,
    look: Look,
    folder: Path,
    window: Window,
    labels: np.ndarray | None,
    progress: Callable[[float], None],
) -> None:
    """`labels` lie on a pair's earlier scan. A series has its own."""
    if not isinstance(outcome, PairOutcome):
        _check_free(folder, series_outputs.output_names(folder))
        with staged(folder) as stage:
            series_outputs.write_series(
                outcome.film,
                stage,
                outcome.names,
                outcome.labels,
                frames=look.frames,
                tiff=False,
                progress=progress,
            )
        return
    _check_free(folder, names.pair_names(folder))
    _note_display(outcome, window)
    earlier, later = outcome.names
    growth = None if labels is None else outcome.found.growth(labels)
    with staged(folder) as stage:
        pair = outputs.Outcome(outcome.found, (later, earlier), growth)
        outputs.write_files(pair, stage, frames=look.frames, progress=progress)
    outcome.note_saved()


def may_be_dicom(outcome: PairOutcome) -> bool:
    return outcome.source is not None or bool(outcome.film.display.get("dicom"))


def write_as_dicom(outcome: PairOutcome, later: Path, folder: Path) -> list[str]:
    dicom_outputs.check_apart(folder, [later])
    _check_free(folder, dicom_outputs.output_names(folder))
    with staged(folder) as stage:
        return dicom_outputs.write_dicom(outcome.found, later, stage)


def _check_free(folder: Path, names: Iterable[str]) -> None:
    try:
        check_writable(folder, list(names), overwrite=False)
    except FileExistsError:
        raise FileExistsError(f"{folder} holds results already. Choose another folder.") from None


def _note_display(outcome: PairOutcome, window: Window) -> None:
    """What the reader needs to show the result as it is now. A path could name the patient."""
    patient = outcome.place.patient
    outcome.film.display.update(
        window=window,
        knows_anatomy=patient is not None and patient.knows_anatomy,
        in_pixels=outcome.place.length_unit == "px",
        dicom=may_be_dicom(outcome),
    )
