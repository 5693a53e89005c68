import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lesion_scans import SLICE, VOLUME, ball, masks, middle, review_of, wrong_share
from scipy import sparse
from scipy.sparse.linalg import spsolve

from napari_stmorph.lesions.outlining import patch, walker


def start(review, how, radius, scan=0):
    shape = review.timeline.visits[scan].shape
    if how == "labels":
        return review.add_labels(ball(shape, radius), scan)[0]
    ends = [middle(shape, -radius), middle(shape, radius)]
    return review.add(ends if how == "drag" else middle(shape), scan)


@pytest.mark.parametrize("shape", [(200,), SLICE, VOLUME])
@pytest.mark.parametrize("contrast", [50, -50])
@pytest.mark.parametrize("how", ["labels", "drag", "click"])
def test_a_lesion_is_outlined_backwards_and_forwards_in_time(shape, contrast, how):
    truths = [ball(shape, radius) for radius in (0, 5.5, 8.5, 11.5, 0)]
    review = review_of(*(contrast * truth for truth in truths))
    lesion = review.lesion(start(review, how, 8.5, scan=2))
    for mask, truth in zip(masks(review), truths, strict=True):
        assert wrong_share(mask, truth) <= 0.12
    assert lesion.courses == ("absent", "new", "enlarged", "enlarged", "resolved")


@pytest.mark.parametrize("shape", [SLICE, VOLUME])
@pytest.mark.parametrize("how", ["labels", "drag", "click"])
def test_a_dark_core_belongs_to_the_lesion_as_its_rim_moves(shape, how):
    radii = 10, 13, 7
    review = review_of(*(60 * ball(shape, r) - 90 * ball(shape, r - 3) for r in radii))
    start(review, how, radii[0])
    for mask, radius in zip(masks(review), radii, strict=True):
        assert wrong_share(mask, ball(shape, radius)) <= 0.15


def test_a_core_that_the_reader_left_out_stays_out():
    rims = [ball(SLICE, radius) & ~ball(SLICE, radius - 5) for radius in (12, 15)]
    review = review_of(*(60 * rim for rim in rims))
    review.add_labels(rims[0])
    assert wrong_share(masks(review)[1], rims[1]) < 0.15


@pytest.mark.parametrize("strength", [0.4, 2.2])
def test_a_lesion_that_only_fades_or_brightens_keeps_its_size_and_is_changed(strength):
    review = review_of(50 * ball(SLICE, 9), strength * 50 * ball(SLICE, 9))
    lesion = review.lesion(start(review, "click", 9))
    assert lesion.outlines[1].size == pytest.approx(lesion.outlines[0].size, rel=0.06)
    assert lesion.course == "changed"


def test_a_lesion_that_fades_from_its_edge_shrinks_with_the_margin_drawn_round_it():
    review = review_of(50 * ball(SLICE, 10), 30 * ball(SLICE, 5))
    review.add_labels(ball(SLICE, 12))
    assert masks(review)[1].sum() < ball(SLICE, 8).sum()
    assert masks(review)[1][ball(SLICE, 4)].all()


def test_an_outline_around_which_nothing_changed_stays_as_it_was_drawn_and_is_stable():
    loose = ball(SLICE, 15, offset=2)
    review = review_of(*[40 * ball(SLICE, 13)] * 2, noise=0.01)
    review.add_labels(loose)
    assert wrong_share(masks(review)[1], loose) < 0.01
    assert review.lesion(1).course == "stable"


def test_a_structure_that_does_not_stand_out_follows_the_motion_with_a_wide_error():
    review = review_of(np.zeros(SLICE), np.zeros(SLICE))
    review.add_labels(ball(SLICE, 9))
    later = review.lesion(1).outlines[1]
    assert later.size == ball(SLICE, 9).sum()
    assert later.size_error > 0.25 * later.size


@pytest.mark.parametrize("how", ["labels", "drag"])
def test_tissue_that_was_always_as_bright_is_not_taken_in(how):
    band = np.abs(np.indices(SLICE)[0] - 62) < 3
    review = review_of(*(50 * (ball(SLICE, radius) | band) for radius in (8, 13)))
    start(review, how, 8)
    assert wrong_share(masks(review)[1] & ~band, ball(SLICE, 13) & ~band) < 0.15
    assert np.sum(masks(review)[1] & band) < 0.1 * band.sum()


def test_a_lesion_is_cut_from_tissue_that_it_runs_into_and_is_marked():
    rows, columns = np.indices(SLICE)
    alike = (rows > 62) | ((np.abs(columns - 48) < 4) & (rows > 48))
    review = review_of(*[50 * (ball(SLICE, 9) | alike)] * 2)
    lesion = review.lesion(start(review, "drag", 9))
    assert wrong_share(masks(review)[0], ball(SLICE, 9)) < 0.2
    assert lesion.outlines[0].merges


def test_a_lesion_that_only_another_sequence_shows_is_outlined_on_that():
    truths = ball(SLICE, 7), ball(SLICE, 11)
    for how in "labels", "drag", "click":
        review = review_of(*({"T1": np.zeros(SLICE), "FLAIR": 50.0 * each} for each in truths))
        start(review, how, 7)
        assert max(map(wrong_share, masks(review), truths)) < 0.12


def test_oedema_in_another_sequence_does_not_move_the_edge():
    visits = [{"T1": 50.0 * ball(SLICE, 8), "FLAIR": 50.0 * ball(SLICE, r)} for r in (9, 22)]
    review = review_of(*visits)
    assert review.lesion(start(review, "drag", 8)).course == "stable"


def test_a_visit_that_missed_the_lesion_is_not_scanned_and_is_bridged():
    gap = np.where(np.indices(SLICE)[0] > 30, np.nan, 0)
    review = review_of(50 * ball(SLICE, 6), gap, 50 * ball(SLICE, 10))
    lesion = review.lesion(start(review, "click", 6))
    assert lesion.courses == ("baseline", "not scanned", "enlarged")
    assert np.isnan([review.table()[name][1] for name in ("size", "size_error", "long_axis")]).all()


def test_a_large_lesion_is_outlined_on_fewer_nodes_to_nearly_the_same_size(monkeypatch):
    monkeypatch.setattr(patch, "MOST_NODES", 20_000)
    review = review_of(50 * ball(VOLUME, 11), 50 * ball(VOLUME, 14))
    sizes = [outline.size for outline in review.lesion(start(review, "drag", 11)).outlines]
    assert sizes == pytest.approx([ball(VOLUME, 11).sum(), ball(VOLUME, 14).sum()], rel=0.1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(3, 14), st.floats(3, 14), st.floats(25, 90), st.sampled_from([1, -1]))
def test_the_true_change_lies_within_the_stated_error(first, second, contrast, sign):
    truths = ball(SLICE, first), ball(SLICE, second)
    review = review_of(*(sign * contrast * truth for truth in truths), noise=4)
    before, after = review.lesion(start(review, "drag", first)).outlines
    error = np.log(after.size / before.size * truths[0].sum() / truths[1].sum())
    assert abs(error) <= np.log1p(after.size_error / after.size)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(20, 20)], "Nothing stands out"),
        ([(20, 400)], "outside the scan"),
        ([(48, 48), (48, 140)], "outside the scan"),
        ([(1, 2, 3)], "one point of 2 coordinates"),
        ([(np.nan, 2)], "NaN"),
    ],
)
def test_a_click_on_nothing_or_outside_the_scan_adds_nothing(points, message):
    review = review_of(*[50 * ball(SLICE, 6)] * 2)
    with pytest.raises(ValueError, match=message):
        review.add(points)
    assert not review.lesions()
    assert not review.edited


def test_the_walker_agrees_with_a_direct_solve_of_its_chances():
    mask = np.ones(40, bool)
    seeds, outside = np.arange(40) == 0, np.arange(40) == 39
    laplacian = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(38, 38))
    chances = spsolve(laplacian.tocsc(), np.eye(38)[0])
    found = walker.nearer_to_seeds(mask, seeds, outside, np.ones(1))
    np.testing.assert_array_equal(found[1:-1], 2 * chances - 1 > -walker.LEAN)


def test_a_stray_voxel_of_a_given_outline_is_not_followed():
    lesion = ball(SLICE, 12)
    review = review_of(50 * lesion, 50 * lesion)
    review.add_labels(lesion | ball(SLICE, 1, 20))
    assert masks(review)[0][48, 68]
    assert not masks(review)[1][48, 68]
