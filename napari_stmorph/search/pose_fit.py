"""The translation, rigid or affine map that best correlates two small images.

Many starting poses descend at once, by inverse compositional Gauss-Newton steps. A pose is a
homogeneous matrix on the domain, applied before the pair's own `to_template`.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_stmorph.appearance.tuning import EPSILON
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.interpolation import Linear
from napari_stmorph.model.slabs import indices
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.tuning import SearchTuning

LONGEST_STEP = 0.3  # in radians, or in longest sides


def turn_of(pose: np.ndarray) -> float:
    """The angle in degrees of the rotation that is nearest to a pose."""
    left, _, right = np.linalg.svd(pose[:-1, :-1])
    cosine = 1 + (np.trace(left @ right) - len(left)) / 2
    return math.degrees(math.acos(min(max(cosine, -1), 1)))


def scale_of(pose: np.ndarray) -> float:
    """The most that a pose enlarges or shrinks any direction, as a factor of at least 1."""
    return math.exp(np.abs(np.log(np.linalg.svd(pose[:-1, :-1], compute_uv=False))).max())


def _shift(offset: np.ndarray) -> np.ndarray:
    pose = np.eye(len(offset) + 1)
    pose[:-1, -1] = offset
    return pose


def centring(pair: Pair) -> np.ndarray:
    """The shift that lays the middle of one field of view on the other's."""
    middle = transformed(np.linalg.inv(pair.to_template), (np.array(pair.template.shape) - 1) / 2)
    return _shift(middle - np.array([nodes[-1] / 2 for nodes in pair.grid.nodes]))


def _generators(kind: str, ndim: int) -> np.ndarray:
    """The directions in which a pose of this kind may change, as homogeneous matrices."""
    entry = np.eye((ndim + 1) ** 2).reshape((ndim + 1, ndim + 1) * 2)
    generators = list(entry[:ndim, ndim])
    if kind == "rigid":
        generators += [entry[i, j] - entry[j, i] for i, j in itertools.combinations(range(ndim), 2)]
    if kind == "affine":
        generators += [entry[i, j] for i, j in itertools.product(range(ndim), repeat=2)]
    return np.array(generators)


def _centroid(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The centre of what differs from the border, be the background dark or bright."""
    border = np.concatenate([image.take([0, -1], axis).ravel() for axis in range(image.ndim)])
    mass = np.abs(image.ravel() - np.median(border)) + EPSILON
    return points @ mass / mass.sum()


class PoseFit:
    """The misfit 1 - correlation of a small pair, for a stack of poses at a time."""

    def __init__(self, pair: Pair, tuning: SearchTuning) -> None:
        self._tuning = tuning
        self.pair, ndim = pair, pair.grid.ndim
        points = transformed(scaling(pair.grid.spacing), indices(pair.grid.shape)).reshape(ndim, -1)
        self._points = np.vstack([points, np.ones_like(points[:1])])
        self._target = pair.target.ravel()
        self._weight = np.float32(1) if pair.target_weight is None else pair.target_weight.ravel()
        slopes = np.gradient(pair.target, *pair.grid.spacing)
        self._slopes = np.reshape(slopes, (ndim, -1)).astype(np.float32)
        self._read = Linear(pair.template, ndim, pair.grid.periodic)
        smaller = min(1, math.prod(pair.template_grid.lengths) / math.prod(pair.grid.lengths))
        self._least_weight = (
            tuning.least_overlap * smaller * np.mean(self._weight) * self._target.size
        )

    def starts(self, angles: Sequence[float]) -> np.ndarray:
        """As placed, centre on centre, and centroid on centroid at several angles."""
        pair, ndim = self.pair, self.pair.grid.ndim
        turns = [np.eye(ndim + 1)]
        for generator, angle in itertools.product(_generators("rigid", ndim)[ndim:], angles):
            sine, cosine = math.sin(math.radians(angle)), math.cos(math.radians(angle))
            turns.append(turns[0] + sine * generator + (1 - cosine) * generator @ generator)
        return np.array([turns[0], centring(pair), *self._about_centroids(turns)])

    def reflections(self) -> list[np.ndarray]:
        """Centroid on centroid, with each axis reversed in turn."""
        ndim = self.pair.grid.ndim
        return self._about_centroids([np.diag(1 - 2 * row) for row in np.eye(ndim, ndim + 1)])

    def _about_centroids(self, linear_maps: Sequence[np.ndarray]) -> list[np.ndarray]:
        pair = self.pair
        nodes = transformed(np.linalg.inv(pair.to_template), indices(pair.template.shape))
        to_origin = _shift(-_centroid(pair.target, self._points[:-1]))
        back = _shift(_centroid(pair.template, nodes.reshape(pair.grid.ndim, -1)))
        return [back @ each @ to_origin for each in linear_maps]

    def _compare(self, poses: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each pose's misfit, its weights, and its residual in the target's units."""
        matrices = (self.pair.to_template @ poses)[:, :-1].transpose(1, 0, 2).astype(np.float32)
        points = matrices @ self._points
        weight = self.pair.covered(points) * self._weight
        total = weight.sum(axis=1, keepdims=True)
        weight /= total + EPSILON
        carried, target = self._read(points), self._target
        carried, target = (image - np.vecdot(weight, image)[:, None] for image in (carried, target))
        spreads = [np.sqrt(np.vecdot(weight, image**2)) + EPSILON for image in (carried, target)]
        correlation = np.vecdot(weight, carried * target) / (spreads[0] * spreads[1])
        misfit = np.where(total[:, 0] >= self._least_weight, 1 - correlation, 2)
        return misfit, weight, carried * (spreads[1] / spreads[0])[:, None] - target

    def best(self, pose: np.ndarray, kind: str) -> np.ndarray:
        return self.descend(pose[None], kind)[0][0]

    def descend(self, poses: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """For each start, return the best pose met, and its misfit."""
        generators = _generators(kind, self.pair.grid.ndim)
        flows = generators[:, :-1].astype(np.float32) @ self._points
        sensitivity = (flows * self._slopes).sum(axis=1)
        best, least = poses.copy(), np.full(len(poses), np.inf)
        for _ in range(self._tuning.pose_iterations):
            misfit, weight, residual = self._compare(poses)
            gain = least - misfit
            best[gain > 0], least = poses[gain > 0], np.minimum(least, misfit)
            if (gain <= 1e-3 * least).all():
                break
            weighted = weight[:, None] * sensitivity
            hessian = (weighted @ sensitivity.T).astype(np.float64)
            damping = 1e-4 * np.trace(hessian, axis1=1, axis2=2) / len(generators) + EPSILON**2
            hessian += damping[:, None, None] * np.eye(len(generators))
            steps = np.linalg.solve(hessian, -weighted @ residual[:, :, None])[:, :, 0]
            half = np.tensordot(steps.clip(-LONGEST_STEP, LONGEST_STEP), generators, 1) / 2
            one = np.eye(half.shape[1])
            poses = poses @ np.linalg.solve(one - half, one + half)  # Cayley: keeps rigid rigid
        return best, least

    def motion(self, pose: np.ndarray, other: np.ndarray | None = None) -> float:
        """How far `pose` puts the target's edges from where `other` does, as a root mean square."""
        other = np.eye(len(pose)) if other is None else other
        edges = (self._slopes**2).sum(axis=0) * self._weight + EPSILON**2
        moves = (((pose - other) @ self._points) ** 2).sum(axis=0)
        return math.sqrt(edges @ moves / edges.sum())

    def misfits(self, *poses: np.ndarray) -> np.ndarray:
        return self._compare(np.array(poses))[0]
