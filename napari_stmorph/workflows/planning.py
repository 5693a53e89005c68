"""Decide whether a job's paths are scans, as they stand, or folders in which to find the visits."""

from pathlib import Path
from typing import TypeGuard

from napari_stmorph.io.reader import Scan
from napari_stmorph.patient.plan import OneVisitError, Plan, plan_visits
from napari_stmorph.workflows.job import Job, Picks


def plan_of(job: Job) -> Plan | None:
    """None where each path is one scan: a file, a cine, or a series that was picked."""
    picks, choices = _picks(job), {name: value for name, value in job.choices.items() if value}
    series = picks[0].get("series")
    if job.stack or isinstance(series, int) or any(each != picks[0] for each in picks):
        if choices:
            raise ValueError(
                f"--{next(iter(choices))} picks from folders of visits. It cannot go with --stack, "
                "with --series N, or with a pick for one scan alone."
            )
        return None
    if not choices and all(isinstance(path, Path) and not _is_folder(path) for path in job.scans):
        return None
    if series:
        choices.setdefault("sequences", [series])
    phase, slice_index = picks[0].get("phase"), picks[0].get("slice_index")
    paths = [path.parent if _is_dicomdir(path) else path for path in job.scans]
    try:
        return plan_visits(
            paths, **choices, phase=phase, slice_index=slice_index, times=job.times, case=job.case
        )
    except OneVisitError as error:
        if error.is_cine:
            return None
        raise


def own_scans(job: Job) -> list[Scan]:
    """Those of a job without a plan. One path alone is a cine."""
    paths = [path for path in job.scans if isinstance(path, Path)]
    if len(paths) < len(job.scans):
        raise ValueError("Several scans of one visit cannot go with --stack or --series N.")
    return [
        Scan(path, **picks, every_phase=len(paths) == 1)
        for path, picks in zip(paths, _picks(job), strict=True)
    ]


def _picks(job: Job) -> list[Picks]:
    return list(job.picks) or [{}] * len(job.scans)


def _is_folder(path: Path) -> bool:
    return path.is_dir() or _is_dicomdir(path)


def _is_dicomdir(path: object) -> TypeGuard[Path]:
    return isinstance(path, Path) and path.name.upper() == "DICOMDIR" and path.is_file()
