"""What must hold of any pair: a swap, a known loss of volume, and the energy of the final map."""

import numpy as np
import pytest
from pairs import ball, known_pair, mean_error, rippled_pair, tissue, unit_points
from scipy import ndimage

from napari_stmorph import register
from napari_stmorph.search import fine_level, unfolding

SHAPE = (128, 128)


@pytest.mark.parametrize("make", [known_pair, rippled_pair])
@pytest.mark.parametrize("crop", [0, 20])
def test_a_swap_gives_the_inverse_map_and_the_reciprocal_jacobian(make, crop):
    later, earlier, _ = make(SHAPE)
    there, back = (
        register(later, earlier[:, : 128 - crop]),
        register(earlier[:, : 128 - crop], later),
    )
    inside = ball(SHAPE, radius=0.3)
    points = np.argwhere(inside).astype(float)
    ends = there.warp_points(points, to="moving")
    assert np.linalg.norm(back.warp_points(ends, to="moving") - points, axis=1).mean() < 0.06
    sizes = 1 / there.jacobian[inside]
    returned = sizes / ndimage.map_coordinates(back.jacobian, ends.T, order=1)
    assert returned.mean() == pytest.approx(1, abs=2e-3)
    assert there.chosen == pytest.approx(back.chosen)
    assert there.distance == pytest.approx(back.distance, rel=0.1)


@pytest.mark.parametrize(("radius", "left"), [(0.3, 0.98), (0.14, 0.9)])
def test_a_known_atrophy_is_measured(radius, left):
    points = unit_points((48, 48, 48))
    beyond = (np.linalg.norm(points - 0.5, axis=0) - 1.1 * radius) / 0.12
    stretch = (0.5 + 0.5 * np.cos(np.pi * beyond.clip(0, 1))) * (left ** (-1 / 3) - 1)
    noise = np.random.default_rng(0).normal(0, 0.005, (2, 48, 48, 48))
    found = register(
        tissue(points + stretch * (points - 0.5)) + noise[0], tissue(points) + noise[1]
    )
    ratio = 1 / np.mean(1 / found.jacobian[ball((48, 48, 48), radius=radius)])
    assert (1 - ratio) / (1 - left) == pytest.approx(1, abs=0.15)


def test_the_energy_is_the_papers_and_counts_a_lesion_in_full():
    fixed, moving, _ = known_pair(SHAPE)
    lesion = ball(SHAPE, radius=0.08)
    options = {"change_penalty": 10, "match_intensity": False}
    plain, found = (register(fixed - k * lesion, moving, **options) for k in (0, 0.2))
    span = np.ptp(np.quantile(moving, [0.005, 0.995]))
    added = 10 * (0.2 / span) ** 2 * lesion.mean()
    assert found.energy.change - plain.energy.change == pytest.approx(added, rel=0.2)


def test_the_energy_of_motion_includes_the_fine_velocity():
    fixed, moving, _ = rippled_pair(SHAPE)
    found = register(fixed, moving)
    motion = found._solution.flow
    assert motion.fine.energy > 0
    assert found.energy.motion == pytest.approx(motion.smooth.energy + motion.fine.energy)


def test_a_fine_velocity_that_cannot_be_unfolded_is_not_dropped_in_silence(monkeypatch):
    def torn(objective, start, *_):
        objective(start)
        return np.random.default_rng(0).normal(0, 0.05, start.shape).astype(np.float32)

    monkeypatch.setattr(fine_level, "descend", torn)
    monkeypatch.setattr(fine_level, "mended_share", lambda *_: 0.5)
    monkeypatch.setattr(unfolding, "_smoothed_near", lambda fine, *_: fine)
    found = register(*rippled_pair(SHAPE)[:2])
    assert "no_fine_velocity" in [warning.code for warning in found.warnings]
    assert found.chosen["fine_scale"] is None
    assert found.quality.folded_fraction == 0


def test_a_cut_through_one_scan_moves_nothing():
    scan = known_pair()[0]
    assert np.abs(register(scan[:60], scan).displacement).max() < 0.1


def test_a_further_channel_moves_what_the_first_does_not_show():
    fixed, moving, truth = known_pair()
    outline = (1 - np.tanh((np.linalg.norm(unit_points((96, 96)) - 0.5, axis=0) - 0.45) * 60)) / 2
    found = register(np.stack([outline, fixed]), np.stack([outline, moving]), channel_axis=0)
    assert mean_error(found.displacement, truth) < 0.15


def test_a_small_new_lesion_in_a_clean_volume_is_not_flattened():
    fixed, moving, _ = rippled_pair((32, 32, 32))
    lesion = ball(fixed.shape, (0.42, 0.55, 0.5), 0.09)
    assert np.mean(register(fixed - 0.4 * lesion, moving).change[lesion]) < -0.28
