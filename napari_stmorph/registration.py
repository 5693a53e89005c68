"""From two arrays to a result: check, scale, pre-align, search."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_stmorph.appearance.scale import is_ordinary, linear_match, spans
from napari_stmorph.inputs import checks
from napari_stmorph.inputs.coverage import with_coverage
from napari_stmorph.inputs.geometry import WorldGrid
from napari_stmorph.inputs.options import Options
from napari_stmorph.inputs.scan import Scan, gap_warnings
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.inputs.visit import LEADING, placed_visit, spacing_through
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.kernels.threads import keep_freed_memory, serial_blas
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.motion import Motion
from napari_stmorph.model.outer import Step
from napari_stmorph.result.quality import match_warnings, search_warnings
from napari_stmorph.result.result import Result
from napari_stmorph.result.solution import Solution
from napari_stmorph.search.chosen import chosen_values
from napari_stmorph.search.detail import resolved_cells
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.plan import plan_search
from napari_stmorph.search.prealign import APART, are_apart
from napari_stmorph.search.progress import Progress
from napari_stmorph.search.search import Search
from napari_stmorph.search.tuning import SEARCH, SearchTuning

EXPECTED_CHANGE_WEIGHT = 1e-3  # what change costs inside `change_mask`, against 1 outside


def register(
    fixed: ArrayLike,
    moving: ArrayLike,
    *,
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
    fixed, moving : array_like
        The later and the earlier scan, of 1, 2 or 3 dimensions. Their shapes may differ; index 0
        lies on index 0. Pixels that are NaN or infinite do not count.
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
    )
    return register_placed(
        fixed, moving, options, mask=mask, change_mask=change_mask, progress=progress
    )


@serial_blas()
def register_placed(
    fixed: ArrayLike,
    moving: ArrayLike,
    options: Options,
    tuning: SearchTuning = SEARCH,
    /,
    *,
    placement: np.ndarray | None = None,
    start: np.ndarray | None = None,
    mask: ArrayLike | None = None,
    change_mask: ArrayLike | None = None,
    progress: Callable[[Step], object] | None = None,
    geometry: dict[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> Result:
    """`register` for scans on two grids.

    `placement` is the homogeneous matrix from a fixed index to the moving index at the same place
    in the world, by which sizes are measured. Pre-alignment begins at `start`, a matrix like it.
    `geometry` and `warnings` pass to the result.
    """
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function that takes a Step, not {progress!r}.")
    keep_freed_memory()
    fixed_image, fixed_notes = checks.grey_image("fixed", fixed, options.spacing)
    moving_image, moving_notes = checks.grey_image("moving", moving, options.spacing)
    shapes = fixed_image.shape, moving_image.shape
    checks.check_same_kind(*shapes)
    spacing = checks.solved_spacing(options.spacing, shapes[0])
    counts = checks.pixel_mask("mask", mask, shapes[0])
    expected = checks.pixel_mask("change_mask", change_mask, shapes[0])
    fixed_scan, fixed_gaps = Scan.of("fixed", fixed_image.squeeze())
    moving_scan, moving_gaps = Scan.of("moving", moving_image.squeeze())
    placement = _on_long_axes(placement, *shapes)
    start = placement if start is None else _on_long_axes(start, *shapes)
    stripped: list[str] = []
    if options.robust and options.boundary == "free":
        fixed_scan, moving_scan, stripped = with_coverage(fixed_scan, moving_scan, spacing, start)

    periodic = options.boundary == "periodic"
    if periodic:
        checks.check_period(*shapes)
    lengths = (np.array(fixed_scan.values.shape) - (not periodic)) * spacing
    grid = Grid(fixed_scan.values.shape, tuple((lengths / lengths.max()).tolist()), periodic)
    plan = plan_search(grid, float(lengths.max()), options, tuning)
    ranges = spans(fixed_scan, moving_scan, options.match_intensity)
    given = Pair(
        fixed_scan.scaled(*ranges[0], clip=options.robust),
        moving_scan.scaled(*ranges[1], clip=options.robust),
        grid,
        start @ scaling(1 / np.array(grid.spacing)),
        _target_weight(fixed_scan, counts, expected),
        None if moving_scan.valid is None else moving_scan.valid.astype(np.float32),
    )
    plan = replace(plan, resolved_cells=resolved_cells(given.target, grid, tuning))
    pose_notes = [APART] * are_apart(given, plan.prealign, tuning)
    record = Progress(progress)
    search = Search(plan, record)
    found = search.run(given)
    pair, posed = found.pyramid.original, (found.pyramid.pose != np.eye(grid.ndim + 1)).any()
    prealignment = pair.to_template @ scaling(grid.spacing) if posed else start

    samples = _aligned_samples(fixed_scan, moving_scan, pair, found.motion, prealignment, ranges)
    gain, offset = linear_match(*samples, ranges) if options.match_intensity else (1.0, 0.0)
    notes = (
        *warnings,
        *fixed_notes,
        *moving_notes,
        *gap_warnings(fixed=fixed_gaps, moving=moving_gaps),
        *stripped,
    )
    later, earlier = (
        placed_visit(
            {LEADING: scan},
            sizes,
            time,
            WorldGrid(**geometry[name]) if geometry else None,
            not any(note.startswith(f"{name}: It states no pixel size") for note in warnings),
        )
        for name, scan, sizes, time in (
            ("fixed", fixed_scan, spacing, 1.0),
            ("moving", moving_scan, spacing_through(placement, spacing), 0.0),
        )
    )
    solution = Solution(
        later=later,
        earlier=earlier,
        fixed_shape=shapes[0],
        moving_shape=shapes[1],
        mask=counts,
        change_mask=expected,
        options=options,
        placement=placement,
        prealignment=prealignment,
        flow=found.motion,
        chosen=chosen_values(found, float(lengths.max())),
        fem_steps=found.fem_steps,
        gain=gain,
        offset=offset,
        history=tuple(record.history),
        warnings=tuple(
            map(
                CodedWarning.of,
                (
                    *notes,
                    *pose_notes,
                    *search_warnings(record, found.stalled),
                    *search.warnings,
                    *match_warnings(*samples, judged_locally=plan.chooses_appearance),
                ),
            )
        ),
    )
    return Result(solution)


def warm_up(ndim: int = 2) -> None:
    """Compile, or load from the cache, the kernels that a default registration uses."""
    blob = np.exp(-((np.indices((12,) * ndim) - 5.5) ** 2).sum(axis=0) / 12)
    register(blob**1.2, blob).frames([0.5])


def _on_long_axes(
    matrix: np.ndarray | None, fixed: tuple[int, ...], moving: tuple[int, ...]
) -> np.ndarray:
    rows, columns = checks.long_axes(moving), checks.long_axes(fixed)
    if matrix is None:
        return np.eye(len(rows) + 1)
    return np.array(matrix, float)[np.ix_([*rows, -1], [*columns, -1])]


def _target_weight(
    fixed: Scan, mask: np.ndarray | None, change_mask: np.ndarray | None
) -> np.ndarray | None:
    factors = [factor for factor in (fixed.valid, mask) if factor is not None]
    if change_mask is not None:
        factors.append(np.where(change_mask, np.float32(EXPECTED_CHANGE_WEIGHT), np.float32(1)))
    if not factors:
        return None
    weight = np.prod(factors, axis=0, dtype=np.float32)
    if not weight.any():
        raise ValueError(
            "mask is empty, or covers no pixel that holds data. Mark those that count."
        )
    return weight


def _aligned_samples(
    fixed: Scan,
    moving: Scan,
    pair: Pair,
    flow: Motion,
    prealignment: np.ndarray,
    ranges: list[tuple[float, float]],
) -> tuple[np.ndarray, np.ndarray]:
    """The values of both scans at an even sample of the matched points that count in full."""
    grid = flow.grid
    window = sparse_window(grid.shape)
    nodes = [np.arange(n, dtype=np.float32)[s] for n, s in zip(grid.shape, window, strict=True)]
    points = np.array(np.meshgrid(*nodes, indexing="ij"))
    points = transformed(prealignment, points + flow.backward_in(window))
    counts = pair.covered(points) > 0.999
    if pair.target_weight is not None:
        counts &= pair.target_weight[window] >= pair.target_weight.max()
    warped = Linear(moving.values, grid.ndim, grid.periodic)(points)
    counts &= is_ordinary(fixed.values[window], *ranges[0])
    counts &= is_ordinary(warped, *ranges[1])
    return fixed.values[window][counts], warped[counts]
