import numpy as np
import pytest
from pairs import ball, known_pair, unit_points

import napari_stmorph
from napari_stmorph.findings.following import followed
from napari_stmorph.findings.visits import Visits

SHAPE = (96, 96)


def aligned(later, earlier):
    grain = np.random.default_rng(0).normal(0.5, 0.02, (2, *later.shape))
    later, earlier = (np.array([later, earlier]) + grain).astype(np.float32)
    everywhere = np.ones(later.shape, bool)
    return Visits(later, later - earlier, everywhere, 1.0 * everywhere, np.ones(later.ndim))


@pytest.mark.parametrize("shape", [(200,), SHAPE, (40, 40, 40)])
@pytest.mark.parametrize("contrast", [0.4, -0.4])
@pytest.mark.parametrize("radius", [0.0, 0.11, 0.21])
def test_an_outline_follows_a_lesion_that_grows_shrinks_or_vanishes(shape, contrast, radius):
    before, after = ball(shape, radius=0.15), ball(shape, radius=radius)
    labels = followed(aligned(contrast * after, contrast * before), 3 * before)
    assert np.sum(labels != 3 * after) <= 0.06 * max(before.sum(), after.sum())


def test_an_outline_around_which_nothing_changed_stays_as_it_was_drawn():
    lesion, loose = ball(SHAPE, radius=0.15), ball(SHAPE, (0.52, 0.5), 0.16)
    np.testing.assert_array_equal(followed(aligned(0.4 * lesion, 0.4 * lesion), loose), loose)


def test_a_structure_takes_neither_its_neighbour_nor_a_lesion_apart_from_it():
    lesion, neighbour = ball(SHAPE, radius=0.1), ball(SHAPE, (0.5, 0.66), 0.05)
    grown, apart = ball(SHAPE, radius=0.14), ball(SHAPE, (0.5, 0.29), 0.03)
    labels = followed(aligned(0.4 * (grown | apart), 0.4 * lesion), lesion + 2 * neighbour)
    assert (labels[neighbour] == 2).all()
    assert not labels[apart].any()


def test_growth_counts_what_the_change_added_to_the_motion():
    fixed, moving, _ = known_pair(SHAPE, strength=0)
    before, after = ball(SHAPE, radius=0.06), ball(SHAPE, radius=0.13)
    result = napari_stmorph.register(fixed + after, moving + before, spacing=(2, 2))
    table = result.growth(before)
    assert table["size_followed"] == pytest.approx([4 * after.sum()], rel=0.1)
    assert table["size_followed"] == 4 * result.follow(before).sum()
    assert table["ratio_followed"] == table["size_followed"] / table["size_before"]


def test_a_series_follows_a_lesion_from_visit_to_visit():
    radii = (0.06, 0.12, 0.08)
    lesions = [ball(SHAPE, radius=radius) for radius in radii]
    scan = known_pair(SHAPE)[1]
    series = napari_stmorph.register_series([scan + lesion for lesion in lesions])
    sizes = series.growth(lesions[0])["size_followed"]
    assert sizes == pytest.approx([lesion.sum() for lesion in lesions], rel=0.15)
    assert [series.follow(lesions[0], scan).sum() for scan in range(3)] == list(sizes)
    assert series.lesions()["size"] == pytest.approx(sizes, rel=0.25)


def test_a_structure_that_was_not_rescanned_has_no_later_size():
    fixed, moving, _ = known_pair(SHAPE, strength=0.3)
    labels = ball(SHAPE, (0.3, 0.5), 0.08) + 2 * ball(SHAPE, (0.75, 0.5), 0.08)
    for later in fixed[:56], fixed * (unit_points(SHAPE)[0] < 0.58):
        table = napari_stmorph.register(later, moving).growth(labels)
        for column in "size_after", "ratio", "size_followed", "ratio_followed":
            assert np.isfinite(table[column]).tolist() == [True, False]
