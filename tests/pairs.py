"""Pairs of arrays whose true motion is known exactly."""

import numpy as np
from scipy import ndimage


def tissue(points, seed=0):
    """Smooth texture in a ball, from 0 to 1, at `(ndim, ...)` points of the unit cube."""
    random = np.random.default_rng(seed)
    waves = random.normal(size=(16, len(points)))
    waves *= random.uniform(15, 45, (16, 1)) / np.linalg.norm(waves, axis=1, keepdims=True)
    phases = np.moveaxis(np.tensordot(waves, points, 1), 0, -1) + random.uniform(0, 6, 16)
    inside = 0.5 - 0.5 * np.tanh((np.linalg.norm(points - 0.5, axis=0) - 0.42) / 0.015)
    return inside * (0.6 + 0.35 * np.tanh(np.cos(phases).sum(axis=-1) / 4))


def unit_points(shape):
    return np.array(np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij"))


def motion(points, strength=1.0):
    """Where the tissue at these points came from, relative to them: a shift and a swelling."""
    offset = points - 0.5
    shift = np.array([0.03, -0.02, 0.015])[: len(points)].reshape(-1, *[1] * (points.ndim - 1))
    return strength * (shift - 0.15 * offset) * np.exp(-np.sum(offset**2, axis=0) / 0.08)


def known_pair(shape=(96, 96), noise=0.005, seed=0, strength=1.0):
    """Return fixed, moving and the true displacement in pixels."""
    points = unit_points(shape)
    moves = motion(points, strength)
    grain = np.random.default_rng(seed).normal(0, noise, (2, *shape))
    fixed, moving = np.array([tissue(points + moves, seed), tissue(points, seed)]) + grain
    return fixed, moving, (moves.T * (np.array(shape) - 1)).T


def rippled_pair(shape, noise=0.005):
    """The same, with fine texture and a motion too fine for the smooth velocity."""
    random, cells = np.random.default_rng(0), max(shape) / 128
    fixed, moving, moves = known_pair(shape, 0)
    texture, *ripples = (
        ndimage.gaussian_filter(random.normal(size=shape), width)
        for width in (1.2, *[max(3.5 * cells, 2.2)] * len(shape))
    )
    moving = moving + 0.15 * np.tanh(texture / texture.std()) * ball(shape, radius=0.4)
    moves = moves + max(1.1 * cells, 0.8) * np.array(ripples) / np.std(ripples)
    fixed = ndimage.map_coordinates(moving, np.indices(shape) + moves, mode="nearest")
    return *(np.array([fixed, moving]) + random.normal(0, noise, (2, *shape))), moves


def ball(shape, centre=0.5, radius=0.35):
    return np.linalg.norm((unit_points(shape).T - centre).T, axis=0) < radius


def mean_error(displacement, truth, region=None):
    region = ball(truth.shape[1:]) if region is None else region
    return np.linalg.norm(displacement - truth, axis=0)[region].mean()


def orders(errors):
    """The order of convergence between each resolution and the next, twice as fine."""
    return np.log2(np.divide(errors[:-1], errors[1:]))
