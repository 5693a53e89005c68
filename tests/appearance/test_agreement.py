import numpy as np
from pairs import ball, rippled_pair

from napari_stmorph.appearance.agreement import Agreement
from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.appearance.self_similarity import descriptors, directions
from napari_stmorph.appearance.tuning import APPEARANCE
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import as_spline

SHAPE = (96, 96)
GRID = Grid(SHAPE, (1.0, 1.0))
SCAN = rippled_pair(SHAPE, noise=0)[1].astype(np.float32)


def agreement(other):
    images = tuple(as_spline(np.float32(image), False) for image in (other, SCAN))
    return Agreement(Aligned(images, GRID, np.ones_like(SCAN), *images), APPEARANCE)


def test_edges_match_under_another_gain_and_not_under_a_shift():
    assert agreement(0.6 * SCAN + 0.1).edge_structure > 0.998
    assert agreement(np.roll(SCAN, 3, axis=0)).edge_structure < 0.8


def test_reversed_tissues_are_another_contrast_that_shares_its_structure():
    found = agreement(np.where(ball(SHAPE, radius=0.42), 1.2 - SCAN, SCAN))
    assert found.contrasts_differ
    assert found.edge_structure > 0.7


def test_a_lesion_or_a_slight_shift_is_not_another_contrast():
    assert not agreement(SCAN + 0.5 * ball(SHAPE, radius=0.2)).contrasts_differ
    assert not agreement(np.roll(SCAN, 1, axis=0)).contrasts_differ


def test_self_similarity_ignores_the_sign_and_size_of_a_contrast():
    own, other = (
        descriptors(image, GRID, directions(2), 0.01, floor)
        for image, floor in ((SCAN, 1e-4), (1 - 2 * SCAN, 4e-4))
    )
    np.testing.assert_allclose(own, other, atol=1e-3)
    assert own.std() > 0.1
