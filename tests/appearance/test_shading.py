import numpy as np
import pytest
from pairs import ball, known_pair, unit_points

from napari_stmorph.appearance.shading import Shading
from napari_stmorph.model.grid import Grid

SHAPE = (96, 96)
GRID = Grid(SHAPE, (1.0, 1.0))
SCAN, INSIDE = known_pair(SHAPE, noise=0)[1].astype(np.float32), ball(SHAPE)


def fitted(target, restraint=1.0):
    """The template as the fit shows it, after as many rounds as an opening has."""
    shading = Shading.none(GRID)
    for _ in range(4):
        shading = shading.refitted(np.float32(target), SCAN, np.ones_like(SCAN), GRID, restraint)
    return shading.gain(GRID) * shading.tone(SCAN)


def test_a_gain_and_a_tone_curve_are_recovered():
    target = SCAN**1.3 * (1 + 0.2 * np.cos(np.pi * unit_points(SHAPE)[0]))
    assert (
        np.abs(fitted(target) - target)[INSIDE].mean() < 0.1 * np.abs(SCAN - target)[INSIDE].mean()
    )


def test_a_lesion_is_not_taken_for_shading():
    lesion = ball(SHAPE, radius=0.1)
    target = SCAN + 0.4 * lesion
    assert (target - fitted(target))[lesion].mean() == pytest.approx(0.4, abs=0.02)


def test_restraint_leaves_more_to_the_motion():
    target = SCAN * (1 + 0.2 * np.cos(np.pi * unit_points(SHAPE)[0]))
    free, held = (np.abs(fitted(target, restraint) - SCAN).mean() for restraint in (1, 1e4))
    assert held < 0.5 * free
