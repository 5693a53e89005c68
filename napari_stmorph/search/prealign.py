"""Pre-alignment: which poses of a pair are worth a search.

A pose is a homogeneous matrix on the domain, applied before the pair's own `to_template`.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.filters import blurred, slopes, sum_of_squares
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.slabs import indices
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.pose_fit import PoseFit, centring, scale_of, turn_of
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.tuning import SEARCH, SearchTuning


def overlap(pair: Pair) -> float:
    """The share of the smaller field of view that the other one covers."""
    coarse = pair.grid.coarsened(SEARCH.apart * 2, SEARCH.fewest_cells)
    points = transformed(pair.to_template @ scaling(coarse.spacing), indices(coarse.shape))
    inside = pair.inside(points).mean()
    return float(
        inside * max(1, math.prod(pair.grid.lengths) / math.prod(pair.template_grid.lengths))
    )


def are_apart(pair: Pair, kind: str | None, tuning: SearchTuning = SEARCH) -> bool:
    """Whether the scans do not meet. That is an error where no pre-alignment may mend it."""
    apart = overlap(pair) < tuning.apart
    if apart and kind is None:
        raise ValueError(
            "fixed and moving do not overlap in physical space. Let prealign bring them "
            "together (prealign='auto'), or give an initial transform."
        )
    return apart


def candidate_poses(
    pyramid: Pyramid, kind: str | None, by_edges: bool = False, tuning: SearchTuning = SEARCH
) -> list[np.ndarray]:
    """The poses of that kind to search from. The last is the one to keep in doubt.

    Correlation can be fooled by shading, a large lesion or a round outline. So under "auto" no pose
    at all is a candidate too, and a half turn competes with the best ordinary pose.
    Scans of different contrasts are compared `by_edges`.
    """
    ndim = pyramid.original.grid.ndim
    base = still = np.eye(ndim + 1)
    if apart := are_apart(pyramid.original, kind, tuning):
        base = centring(pyramid.original)
    elif kind is None:
        return [still]
    fine, coarse = pose_fits(pyramid.posed(base), by_edges, tuning)
    first = "translation" if kind == "translation" else "rigid"
    angles = [k * tuning.start_angle for k in (-2, -1, 1, 2)] + [180] if first == "rigid" else []
    poses, misfits = coarse.descend(coarse.starts(angles), first)
    far = np.array([turn_of(pose) > tuning.unlikely_turn for pose in poses])
    pose = poses[_earliest_best(np.where(far, np.inf, misfits), tuning)]
    turned = poses[np.where(far, misfits, np.inf).argmin()]

    found = []
    if kind != "auto" or apart:
        found = [_refined(pose, kind or first, fine, coarse, tuning)]
    elif _may_matter(pose, coarse, tuning):
        found = _worth_trying(fine.best(pose, first), fine, coarse, tuning)
    if far.any() and tuning.unalike_gain * misfits[far].min() < misfits[~far].min(initial=2):
        turned, ordinary = fine.best(turned, first), fine.best(pose, first)
        if np.divide(*fine.misfits(turned, ordinary)) < tuning.half_turn_gain:
            found.insert(0, _refined(turned, kind or first, fine, coarse, tuning))
    if kind == "auto" and not apart and not (found and _is_certain(found[-1], fine, tuning)):
        found.append(still)
    return [base @ pose for pose in found]


def mirror_pose(pyramid: Pyramid, by_edges: bool, tuning: SearchTuning) -> np.ndarray | None:
    """A pose with a reflection, if one fits better than any near the pyramid's own."""
    fine, coarse = pose_fits(pyramid, by_edges, tuning)
    starts = np.array([np.eye(len(pyramid.pose)), *coarse.reflections()])
    poses, misfits = coarse.descend(coarse.descend(starts, "rigid")[0], "affine")
    if misfits[1:].min() > misfits[0] / tuning.limits.mirror_chance:
        return None
    poses, misfits = fine.descend(poses[[0, 1 + int(misfits[1:].argmin())]], "affine")
    return (
        pyramid.pose @ poses[1] if misfits[1] < tuning.limits.mirror_chance * misfits[0] else None
    )


def pose_fits(pyramid: Pyramid, by_edges: bool, tuning: SearchTuning) -> tuple[PoseFit, PoseFit]:
    """On two small copies of the pair, of which the coarser is quick enough for every start."""
    grid = pyramid.original.grid
    pixels = tuning.pose_pixels * grid.ndim**2
    spacing = (math.prod(grid.lengths) / pixels) ** (1 / grid.ndim)
    pair = pyramid[2 * (1 + by_edges) / spacing]
    pair = replace(
        pair,
        target=_evened(pair.target, pair.grid, by_edges, tuning),
        template=_evened(pair.template, pair.template_grid, by_edges, tuning),
    ).coarsened(spacing / 2)
    return PoseFit(pair, tuning), PoseFit(pair.coarsened(spacing), tuning)


def _evened(image: np.ndarray, grid: Grid, by_edges: bool, tuning: SearchTuning) -> np.ndarray:
    """The image without thin things beside the body, such as a table, and with nothing glaring."""
    lit = image[image > image.mean() / 8]
    tissue = max(float(np.median(lit)) if lit.size else 1.0, tuning.appearance.least_noise)
    reach = min(grid.spacing) / np.array(grid.spacing)
    size = tuple(2 * reach.round().astype(int) + 1)
    opened = ndimage.grey_opening(image, size)
    dimmest = tissue / 3
    body = opened > dimmest
    if body.sum() > np.sum(image > dimmest) / 2:  # else the anatomy is itself thin
        image = np.where(ndimage.maximum_filter(body, size), image, opened)
    image = np.tanh(image / np.float32(2 * tissue))
    if by_edges:
        return np.sqrt(
            np.sqrt(blurred(sum_of_squares(slopes(image, grid)), grid, min(grid.spacing)))
        )
    return image


def _earliest_best(misfits: np.ndarray, tuning: SearchTuning) -> int:
    """Of near equals, the earliest start has moved least."""
    return int(np.argmax(tuning.same_structure * misfits <= misfits.min() + 1e-3))


def _affine(pose: np.ndarray, fine: PoseFit, coarse: PoseFit) -> np.ndarray:
    return fine.best(coarse.best(pose, "affine"), "affine")


def _refined(
    pose: np.ndarray, kind: str, fine: PoseFit, coarse: PoseFit, tuning: SearchTuning
) -> np.ndarray:
    pose = fine.best(pose, "translation" if kind == "translation" else "rigid")
    if kind not in ("auto", "affine"):
        return pose
    affine = _affine(pose, fine, coarse)
    return affine if kind == "affine" or _clearly_better(affine, pose, fine, tuning) else pose


def _may_matter(pose: np.ndarray, coarse: PoseFit, tuning: SearchTuning) -> bool:
    """False where no refinement of this pose could be worth trying, which saves making one."""
    are_alike = coarse.misfits(np.eye(len(pose)))[0] < tuning.unalike / 2
    return coarse.motion(pose) >= tuning.clear_motion * (1 if are_alike else 0.25)


def _worth_trying(
    rigid: np.ndarray, fine: PoseFit, coarse: PoseFit, tuning: SearchTuning
) -> list[np.ndarray]:
    """The rigid pose or an affine one near it, if that is clearly better than none."""
    still, affine = np.eye(len(rigid)), _affine(rigid, fine, coarse)
    if _clearly_better(rigid, still, fine, tuning):
        return [affine if _clearly_better(affine, rigid, fine, tuning) else rigid]
    misfit, affine_misfit = fine.misfits(still, affine)
    is_likely = scale_of(affine) < tuning.limits.unlikely_scale
    gains = tuning.unalike < affine_misfit < tuning.unalike_gain * misfit
    return [affine] if is_likely and gains else []


def _clearly_better(
    pose: np.ndarray, other: np.ndarray, fit: PoseFit, tuning: SearchTuning
) -> bool:
    misfit, other_misfit = fit.misfits(pose, other)
    return (
        bool(misfit < tuning.clear_gain * other_misfit)
        and fit.motion(pose, other) > tuning.clear_motion
    )


def _is_certain(pose: np.ndarray, fit: PoseFit, tuning: SearchTuning) -> bool:
    """Whether the pose leaves so little of the misfit that no pose at all is no rival."""
    misfit, unposed = fit.misfits(pose, np.eye(len(pose)))
    return bool(misfit < tuning.certain_gain * unposed) and unposed > tuning.unalike
