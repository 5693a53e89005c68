"""From two arrays to a result: check, search, and match the intensities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_stmorph.aligned.match import Match, Samples
from napari_stmorph.aligned.sequences import joined, missing_sequences
from napari_stmorph.inputs import checks
from napari_stmorph.inputs.coverage import unfilled, with_coverage
from napari_stmorph.inputs.given import array_visits
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.task import Task
from napari_stmorph.inputs.times import visit_times
from napari_stmorph.inputs.visit import Visit, spacing_through
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.kernels.threads import keep_freed_memory, serial_blas
from napari_stmorph.model.outer import Step
from napari_stmorph.result.result import Result
from napari_stmorph.result.reuse import applied_options
from napari_stmorph.result.solution import Solution
from napari_stmorph.search.engine import find_motion
from napari_stmorph.search.warm_up import compile_kernels


def register(
    fixed: ArrayLike | Mapping[str, ArrayLike],
    moving: ArrayLike | Mapping[str, ArrayLike],
    *,
    channel_axis: int | None = None,
    times: Sequence[Any] | None = None,
    preset: str | None = None,
    solver: str = "auto",
    length_scale: float | None = None,
    change_penalty: float | None = None,
    spacing: Sequence[float] | None = None,
    prealign: str | None = "auto",
    match_intensity: bool = True,
    robust: bool = True,
    mask: ArrayLike | None = None,
    change_mask: ArrayLike | None = None,
    boundary: str = "free",
    quadrature: str = "reduced",
    time_steps: int | None = None,
    appearance: str = "auto",
    progress: Callable[[Step], object] | None = None,
) -> Result:
    """Split the difference between two scans into a smooth flow and a change of intensity.

    Parameters
    ----------
    fixed, moving : array_like, or mapping of str to array_like
        The later and the earlier scan, of 1, 2 or 3 dimensions. Their shapes may differ; index 0
        lies on index 0. Pixels that are NaN or infinite do not count. A mapping names channels.
    channel_axis : int, optional
        The axis that holds channels, such as colours or stains. One flow serves them all, and
        `Result.changes` has a change for each. The first leads: `warped` and `change` are its own.
    times : (earlier, later), optional
        When the scans were taken: numbers in any unit, or dates or timedeltas, which become days.
    preset : {None, "paper"}
        "paper" is the paper's exact method, whose distances compare from pair to pair. It sets
        each option below that is left at its default.
    solver : {"auto", "fem", "streamline"}
        The paper's finite elements, for signals and slices, or its closed form along the flow.
        "auto" is "fem" for signals and "streamline" for images.
    length_scale : float, optional
        The stiffness of the motion (alpha), in the unit of `spacing`, or else in pixels.
        By default it is set from the field of view.
    change_penalty : float, optional
        The cost of change against motion (1 / sigma^2). By default it is set from the noise.
        It prices intensities, so with it "auto" adds no fine velocity.
    spacing : sequence of float, optional
        The pixel size along each array axis, for both scans.
    prealign : {"auto", None, "translation", "rigid", "affine"}
        An alignment before the flow. "auto" keeps one only if it clearly helps.
    match_intensity : bool
        Match the two intensity scales. Turn it off for calibrated values, such as HU or SUV,
        where matching would hide a global change.
    robust : bool
        Tolerate lesions and shading. Turn it off for the paper's plain quadratic energy.
    mask : array_like, optional
        On the fixed grid: the pixels that count.
    change_mask : array_like, optional
        On the fixed grid: where change is expected, and costs little.
    boundary : {"free", "zero", "periodic"}
        How the velocity meets the border. The last two are the paper's.
    quadrature : {"reduced", "full"}
        The integration rule of the "fem" solver. "full" is the paper's.
    time_steps : int, optional
        The steps from one scan to the other. By default they are set from the motion.
    appearance : {"auto", "intensity", "correlation", "self-similarity"}
        How the scans are compared: by their intensities, under the smooth velocity alone; by local
        correlation too, with a fine velocity; or, for different contrasts, by self-similarity,
        which gives no change and no findings. `Result.chosen` tells what "auto" took.
    progress : callable, optional
        Called with each `Step`. If it raises StopIteration, the best result so far is returned.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np, napari_stmorph
    >>> y, x = np.mgrid[:64, :64]
    >>> earlier, later = (np.exp(-((y - 32) ** 2 + (x - c) ** 2) / 80) for c in (31, 33))
    >>> result = napari_stmorph.register(later, earlier)
    >>> round(float(result.displacement[1, 32, 33]))
    -2
    """
    options = Options(
        solver=solver,
        length_scale=length_scale,
        change_penalty=change_penalty,
        spacing=spacing,  # type: ignore[arg-type]  # Options makes it a tuple
        prealign=prealign,
        match_intensity=match_intensity,
        robust=robust,
        boundary=boundary,
        quadrature=quadrature,
        time_steps=time_steps,
        appearance=appearance,
        preset=preset,
    )
    checks.check_progress(progress)
    (start, end), in_days = visit_times(times, 2)
    earlier, later = array_visits(
        ("moving", "fixed"), (moving, fixed), options.spacing, channel_axis
    )
    visits = later.at(end, in_days), earlier.at(start, in_days)
    return solve(Task.of(*visits, options, mask=mask, change_mask=change_mask), progress)


@serial_blas()
def solve(task: Task, progress: Callable[[Step], object] | None = None) -> Result:
    """Find one flow for the sequences that both visits have, and match each one's intensities."""
    keep_freed_memory()
    options, weight = applied_options(task), task.weight()
    if options.boundary == "periodic":
        checks.check_period(task.later.shape, task.earlier.shape)
    task = replace(task, later=joined(task.later), earlier=joined(task.earlier))
    later, earlier, stripped = _compared_visits(task, options)
    shared = {
        name: (scan, earlier.sequences[name])
        for name, scan in later.sequences.items()
        if name in earlier.sequences
    }
    leader, *further = shared
    shown = [leader, *(n for n in further if not any(scan.is_blank for scan in shared[n]))]
    fixed, moving = zip(*(shared[name] for name in shown), strict=True)
    found = find_motion(
        fixed, moving, later.spacing, task.start, options, weight=weight, progress=progress
    )

    warnings = [*task.all_warnings(), *missing_sequences(later, earlier), *stripped]
    warnings += map(CodedWarning.of, found.warnings)
    matches = dict.fromkeys(shared, Match())
    for name in shown:
        samples = Samples(
            *shared[name], found.motion, found.prealignment, weight, options.match_intensity
        )
        matches[name] = samples.match()
        if name == leader:
            warnings += samples.leading_warnings(found.judged_locally)
        else:
            warnings += samples.further_warnings(name)
    solution = Solution(
        later=later,
        earlier=earlier,
        fixed_shape=task.later.shape,
        moving_shape=task.earlier.shape,
        mask=task.mask,
        change_mask=task.change_mask,
        options=options,
        placement=task.placement,
        start=task.start,
        prealignment=found.prealignment,
        flow=found.motion,
        chosen=found.chosen,
        fem_steps=found.fem_steps,
        matches=matches,
        history=found.history,
        warnings=tuple(warnings),
    )
    return Result(solution)


def warm_up(ndim: int = 2) -> None:
    """Compile, or load from the cache, the kernels that a default registration uses."""
    compile_kernels(ndim)
    blob = np.exp(-((np.indices((12,) * ndim) - 5.5) ** 2).sum(axis=0) / 12)
    result = register(blob**1.2, blob)
    result.frames([0.5])
    result.findings()


def _compared_visits(task: Task, options: Options) -> tuple[Visit, Visit, list[CodedWarning]]:
    """The later and the earlier visit, without the pixels that only look like data."""
    later = task.later.visit
    earlier = replace(task.earlier.visit, spacing=spacing_through(task.placement, later.spacing))
    if not options.robust or options.boundary != "free":
        return later, earlier, []
    fixed, moving, stripped = with_coverage(
        later.leading, earlier.leading, later.spacing, task.start
    )
    return _led_by(fixed, later), _led_by(moving, earlier), stripped


def _led_by(leading: Scan, visit: Visit) -> Visit:
    """Only the leading sequence tells whether a visit was stripped, but any may be filled."""
    leader, *further = visit.sequences
    scans = {name: unfilled(visit.sequences[name]) for name in further}
    return replace(visit, sequences={leader: leading, **scans})
