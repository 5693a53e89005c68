import numpy as np
import pytest
from pairs import ball, mean_error, tissue, unit_points

from napari_stmorph import register
from napari_stmorph.model.affine import scaling
from napari_stmorph.model.grid import Grid
from napari_stmorph.search.pair import Pair
from napari_stmorph.search.pose_fit import turn_of
from napari_stmorph.search.prealign import candidate_poses, mirror_pose
from napari_stmorph.search.pyramid import Pyramid
from napari_stmorph.search.tuning import SEARCH

SHAPE = (96, 96)
POINTS = unit_points(SHAPE)
SCAN = tissue(POINTS)


def turned(degrees, shift=(0, 0)):
    """The later scan, and its true displacement in pixels."""
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    moved = np.tensordot([[cosine, -sine], [sine, cosine]], POINTS - 0.5, 1) + 0.5
    moved += np.reshape(shift, (2, 1, 1))
    return tissue(moved), (moved - POINTS) * 95


def pyramid_of(fixed, moving):
    grid = Grid(SHAPE, (1.0, 1.0))
    images = (np.ascontiguousarray(image, np.float32) for image in (fixed, moving))
    return Pyramid(Pair(*images, grid, scaling([95, 95])))


@pytest.mark.parametrize("degrees", [20, 45, 180])
def test_a_turn_is_among_the_candidates(degrees):
    poses = candidate_poses(pyramid_of(turned(degrees)[0], SCAN), "auto")
    assert min(abs(turn_of(pose) - degrees) for pose in poses) < 2


def test_scans_that_lie_alike_are_searched_from_no_pose_alone():
    (pose,) = candidate_poses(pyramid_of(SCAN, SCAN), "auto")
    np.testing.assert_array_equal(pose, np.eye(3))


def test_a_reflection_is_offered_only_for_a_mirror_image():
    assert mirror_pose(pyramid_of(SCAN, SCAN), False, SEARCH) is None
    assert np.linalg.det(mirror_pose(pyramid_of(SCAN, SCAN[:, ::-1]), False, SEARCH)) < 0


def test_a_half_turn_is_solved_and_named():
    fixed, truth = turned(180)
    found = register(fixed, SCAN)
    assert mean_error(found.displacement, truth) < 0.3
    (warning,) = found.warnings
    assert "turned the earlier scan by 1" in warning


def test_a_bright_table_that_stays_does_not_hold_the_body():
    fixed, truth = turned(14, (0.02, 0.04))
    table = np.zeros(SHAPE)
    table[-3:-1] = 3
    found = register(fixed + table, SCAN + table)
    assert mean_error(found.displacement, truth, ball(SHAPE, radius=0.3)) < 0.3
