"""Write an outcome to files, with the same code as the command line."""

import functools
from pathlib import Path

import numpy as np

from napari_stmorph.io.writer import check_writable, staged
from napari_stmorph.plugin.display.overlays import Look
from napari_stmorph.plugin.layers.geometry import geometry_of
from napari_stmorph.plugin.reader import RESULT_SUFFIX
from napari_stmorph.plugin.runs.outcomes import Outcome, PairOutcome
from napari_stmorph.report.film import export_film
from napari_stmorph.workflows import outputs, series_outputs


def write_film(outcome: Outcome, look: Look, path: Path) -> None:
    frames = functools.partial(outcome.film.frames, part=look.part)
    grid = geometry_of(outcome.place)
    through = np.array([at or 0 for at in look.plane]) if look.plane else None
    export_film(frames, outcome.frame_times(look.frames), grid, path, through)


def save_result(outcome: PairOutcome, look: Look, path: Path) -> None:
    if path.suffix.lower() != RESULT_SUFFIX:
        raise ValueError(f"End the name in {RESULT_SUFFIX}, or napari cannot open {path} again.")
    outcome.found.save(path)


def write_everything(outcome: Outcome, look: Look, folder: Path) -> None:
    is_pair = isinstance(outcome, PairOutcome)
    names = outputs.OUTPUTS if is_pair else series_outputs.output_names(folder)
    try:
        check_writable(folder, names, overwrite=False)
    except FileExistsError:
        raise FileExistsError(f"{folder} holds results already. Choose another folder.") from None
    with staged(folder) as stage:
        if isinstance(outcome, PairOutcome):
            earlier, later = outcome.names
            pair = outputs.Outcome(outcome.found, (later, earlier))
            outputs.write_files(pair, stage, frames=look.frames)
        else:
            series_outputs.write_series(
                outcome.film, stage, outcome.names, outcome.labels, frames=look.frames, tiff=False
            )
