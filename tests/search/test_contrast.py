"""CT and PET as they come, and two sequences of one visit."""

import numpy as np
import pytest
from pairs import ball, known_pair, mean_error, tissue, unit_points

from napari_stmorph import register
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.search.sequences import align_rigidly

SHAPE = (128, 128)


def test_faint_soft_tissue_counts_inside_a_skull_that_stays():
    fixed, moving, truth = known_pair(SHAPE, noise=0.02)
    brain, head = (ball(SHAPE, radius=radius) for radius in (0.4, 0.45))
    scans = (np.where(brain, 50 * scan, np.where(head, 1200, -1000)) for scan in (fixed, moving))
    assert mean_error(register(*scans).displacement, truth, ball(SHAPE, radius=0.3)) < 0.7


def test_a_round_field_of_view_does_not_hold_the_body():
    points = unit_points(SHAPE)
    scans = (
        np.where(ball(SHAPE, radius=0.5), 300 * tissue(0.5 + 0.6 * (points - at)) - 150, -1000)
        for at in (0.47, 0.5)
    )
    rim = ball(SHAPE, radius=0.45) & ~ball(SHAPE, radius=0.38)
    truth = np.full((2, *SHAPE), 0.03 * 127)
    assert mean_error(register(*scans).displacement, truth, rim) < 0.5


def test_one_very_hot_organ_does_not_hide_the_rest():
    fixed, moving, truth = known_pair(SHAPE)
    found = register(fixed + 40 * ball(SHAPE, 0.3, 0.06), moving + 15 * ball(SHAPE, 0.3, 0.08))
    assert mean_error(found.displacement, truth, ball(SHAPE, 0.58, 0.2)) < 0.3


@pytest.mark.parametrize("shift", [0, 3])
def test_another_sequence_of_the_visit_is_aligned_rigidly(shift):
    points = unit_points(SHAPE)
    leading, moved = tissue(points), tissue(points - shift / 127)
    other = np.where(moved > 0.15, 1.2 - moved, moved)
    scans = (Scan(scan.astype(np.float32), None) for scan in (leading, other))
    matrix = align_rigidly(*scans, np.ones(2), np.eye(3))
    np.testing.assert_allclose(matrix @ [64, 64, 1], [64 + shift, 64 + shift, 1], atol=0.3)
