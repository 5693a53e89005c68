import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_stmorph.report.windows import Greys, default_window, windows_for
from napari_stmorph.samples import volume


def tissues(**shares):
    """A scan with so many hundredths of each value, and a little noise."""
    values = np.repeat(*np.transpose(list(shares.values())).astype(int))
    return np.random.default_rng(0).normal(values, 4, (100, len(values)))


def test_hot_pixels_and_ct_padding_do_not_set_the_grey_scale():
    values = np.random.default_rng(0).uniform(-1000, 400, (100, 100))
    values[:20], values[50, 50] = -3024, 30000
    greys = Greys.of(values)
    assert (greys.low, greys.high) == pytest.approx((-1000, 400), abs=20)


def test_a_bright_lesion_stands_out_from_a_brain_that_is_not_washed_out():
    scan = volume.visit(1.0)
    levels = default_window(scan).levels
    white_matter, cortex, lesion = levels(np.array([400, 500, 740]))
    assert 100 < white_matter < cortex < 180
    assert lesion > cortex + 60
    assert Greys.of(scan).levels(500) > 220  # as the full range would draw it


@pytest.mark.parametrize(
    ("brain", "fat", "window"), [(40, 4, Greys(0, 80)), (20, 24, Greys(-160, 240))]
)
def test_a_ct_opens_in_the_brain_window_for_a_head_and_soft_tissue_for_a_trunk(brain, fat, window):
    scan = tissues(
        padding=(-3024, 0), air=(-1000, 46), soft=(35, brain), fat=(-100, fat), bone=(900, 10)
    )
    scan[:, :10] = -3024
    assert default_window(scan) == window
    assert {"Lung", "Bone", "Full range"} < set(windows_for(scan))


def test_a_map_that_only_reaches_down_to_the_value_of_air_is_not_taken_for_a_ct():
    assert "Lung" not in windows_for(np.random.default_rng(0).uniform(-1000, 1000, (80, 80)))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 1, 1e-6, -3024, 5e4, np.nan]), min_size=1, max_size=30))
def test_every_scan_gets_windows_with_white_above_black(values):
    for greys in windows_for(np.array(values, np.float32)).values():
        assert 0 < greys.width < np.inf
