"""Write an outcome to files, with the same code as the command line."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from napari_stmorph.atomic import atomic_path, keep_copy
from napari_stmorph.plugin.display.overlays import Look
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.plugin.reader import RESULT_SUFFIX
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.report.film import export_film
from napari_stmorph.result.storage import holds_review
from napari_stmorph.workflows import dicom_outputs, names, outputs
from napari_stmorph.workflows.keeping import destination
from napari_stmorph.workflows.outcome import remember_case

Window = list[float] | None


def write_film(outcome: Outcome, look: Look, path: Path) -> None:
    frames = functools.partial(outcome.film.frames, part=look.part)
    grid = geometry_of(outcome.place)
    through = np.array([at or 0 for at in look.plane]) if look.plane else None
    times, oriented = outcome.frame_times(look.frames), outcome.visits[-1].oriented
    export_film(frames, times, grid, path, through, oriented=oriented)


def write_picture(save: Callable[..., bool], path: Path) -> None:
    """`save` is that of a QImage."""
    if path.suffix.lower() != ".png":
        raise ValueError(f"Cannot write a picture to {path}: end its name in .png.")
    with atomic_path(path) as scratch:
        if not save(str(scratch), "PNG"):
            raise OSError(f"Cannot write {path}. Choose another folder.")


def save_result(outcome: Outcome, path: Path, window: Window) -> list[str]:
    """Return a note if the file held another review, of which a copy is then kept."""
    if path.suffix.lower() != RESULT_SUFFIX:
        raise ValueError(f"End the name in {RESULT_SUFFIX}, or napari cannot open {path} again.")
    notes = []
    if path.is_file() and not outcome.was_saved_as(path) and _may_hold_review(path):
        notes.append(f"{path.name} held another review, so a copy is kept: {keep_copy(path).name}.")
    _note_display(outcome, window)
    outcome.found.save(path)
    outcome.note_saved(path)
    return notes


def write_everything(
    outcome: Outcome,
    look: Look,
    folder: Path,
    window: Window,
    labels: np.ndarray | None,
    progress: Callable[[float], None],
) -> None:
    """`labels` are structures on the first scan."""
    _note_display(outcome, window)
    written = outputs.Outcome(outcome.found, outcome.case, [] if labels is None else [labels])
    with _into(folder, names.ALL_NAMES) as stage:
        outputs.write_files(written, stage, frames=look.frames, progress=progress)
    outcome.note_saved(folder / names.RESULT_NAME)


def may_be_dicom(outcome: Outcome) -> bool:
    return bool(outcome.sources or outcome.film.display.get("dicom"))


def write_as_dicom(outcome: Outcome, sources: Sequence[Path], folder: Path) -> list[str]:
    dicom_outputs.check_apart(folder, sources)
    with _into(folder, names.DICOM_NAMES) as stage:
        return dicom_outputs.write_dicom(outcome.found, sources, stage)


@contextmanager
def _into(folder: Path, written: Sequence[str]) -> Iterator[Path]:
    """The panel replaces no file in a folder."""
    with destination(folder, written) as held:
        try:
            held.check_free()
        except FileExistsError:
            raise FileExistsError(
                f"{folder} holds results already. Choose another folder."
            ) from None
        with held.replacing() as stage:
            yield stage


def _may_hold_review(path: Path) -> bool:
    try:
        return holds_review(path)
    except ValueError:  # damaged, or from a later release
        return True


def _note_display(outcome: Outcome, window: Window) -> None:
    """What the reader needs to show the result as it is now. A path could name the patient."""
    patient = outcome.place.patient
    remember_case(outcome.found, outcome.case)
    outcome.film.display.update(
        window=window,
        knows_anatomy=patient is not None and patient.knows_anatomy,
        in_pixels=outcome.place.length_unit == "px",
        dicom=may_be_dicom(outcome),
    )
