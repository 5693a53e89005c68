"""The body, the main organ and the change without shading, in simulated scans."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

import napari_stmorph
from napari_stmorph.aligned.body import is_hounsfield
from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.inputs.geometry import WorldGrid
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.inputs.warnings import CodedWarning
from napari_stmorph.result.organ_growth import describe_organ

Y, X = np.mgrid[-64:64, -64:64]
RADIUS = np.hypot(Y, X)
# Air, scalp, skull, fluid, grey matter and white matter.
CONTRASTS = {
    "T1": (0, 140, 8, 20, 62, 100),
    "T2": (0, 90, 8, 300, 135, 100),
    "FLAIR": (0, 70, 8, 10, 120, 100),
    "CT": (-1000, 40, 1100, 6, 38, 28),
}


def head(contrast, scale=1.0, seed=0):
    """An image, and its brain. `scale` is that of the brain's width, inside a skull that stays."""
    brain_radius, ventricle = RADIUS / scale, np.hypot(Y / 2, X) / scale < 6
    parts = np.select(
        [ventricle, brain_radius < 40, brain_radius < 44, RADIUS < 47, RADIUS < 52, RADIUS < 57],
        [3, 5, 4, 3, 2, 1],
    )
    values = ndimage.gaussian_filter(np.take(CONTRASTS[contrast], parts).astype(float), 0.6)
    return values + np.random.default_rng(seed).normal(0, 1.5, values.shape), parts > 3


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_the_main_organ_of_a_head_is_the_brain_without_its_fluid(contrast):
    image, brain = head(contrast)
    gain = 1 if contrast == "CT" else np.exp(X / 200)
    organ = AlignedPair.of_arrays(gain * image, gain * image).organ
    assert dice(organ, brain) > 0.94
    assert not organ[(RADIUS < 4) | (RADIUS > 49)].any()


def test_the_main_organ_of_a_chest_is_the_lungs_and_the_table_is_not_the_body():
    lungs, trunk = np.hypot(Y / 1.5, abs(X) - 25) < 18, np.hypot(Y * 1.3, X) < 58
    image = np.select([lungs, np.hypot(Y, X) < 6, trunk, Y == 56], [-850, 45, -90, 300], -1000)
    pair = AlignedPair.of_arrays(image, image)
    assert dice(pair.organ, lungs) > 0.95
    assert dice(pair.body, trunk) > 0.97
    assert not pair.body[Y > 50].any()


def test_only_ct_is_taken_for_hounsfield_units():
    noise = np.random.default_rng(0).normal(0, 600, X.shape)
    images = head("CT")[0], head("T1")[0], 10 * head("T1")[0] - 500, noise
    assert list(map(is_hounsfield, images)) == [True, False, False, False]


def test_shading_leaves_the_change_and_a_large_lesion_stays():
    earlier, brain = head("FLAIR")
    lesion = np.hypot(Y - 15, X - 20) < 12
    gain = 4 ** (X / 114)
    change = AlignedPair.of_arrays(gain * (earlier + 50 * lesion), earlier).leading.unshaded_change
    assert np.abs(change[brain & ~lesion]).max() < 8
    np.testing.assert_allclose(change[lesion] / gain[lesion], 50, rtol=0.1)


def test_calibrated_scans_keep_a_change_that_is_everywhere():
    earlier = head("T1")[0]
    sequence = AlignedPair.of_arrays(1.2 * earlier, earlier, calibrated=True).leading
    np.testing.assert_allclose(sequence.unshaded_change, 0.2 * earlier, atol=1e-3)


def test_growth_without_labels_measures_atrophy_by_the_year():
    textured = 1 + 0.08 * np.sin(Y / 2.5) * np.sin(X / 2.5)
    first = head("T1")[0] * textured
    points = np.array([Y, X]) * (1 + 0.015 * np.clip((50 - RADIUS) / 5, 0, 1)) + 64
    second = ndimage.map_coordinates(first, points, order=3)
    dates = ["2020-01-01", "2021-01-01", "2022-01-01"]
    series = napari_stmorph.register_series([first, second, second], dates)
    table, loss = series.growth(), 100 * (1.015**-2 - 1)
    assert 100 * (table["ratio"] - 1) == pytest.approx([0, loss, loss], abs=0.6)
    assert table["percent_per_year"][1:] == pytest.approx([loss, loss / 2], abs=0.6)
    assert series.pairs[0].growth()["ratio"] == pytest.approx(table["ratio"][1], abs=2e-3)
    percent, yearly = 100 * (1 - table["ratio"][-1]), -table["percent_per_year"][-1]
    words = f"{percent:.2f}% (\N{MINUS SIGN}{yearly:.2f}% a year)"
    assert words in describe_organ(series)


def test_without_dates_there_is_no_yearly_rate():
    result = napari_stmorph.register(head("T2", seed=1)[0], head("T2")[0], times=(0, 400))
    assert np.isnan(result.growth()["percent_per_year"]).all()
    assert "year" not in describe_organ(result)


@pytest.mark.parametrize("shape", [(40,), (5, 6), (4, 20, 3)])
def test_noise_has_an_outline_of_the_right_shape_however_small(shape):
    noise = np.random.default_rng(0).normal(size=(2, *shape))
    pair = AlignedPair.of_arrays(*noise)
    assert pair.organ.shape == pair.body.shape == pair.leading.unshaded_change.shape == shape


@pytest.mark.parametrize(("oriented", "axis"), [(True, 1), (False, 0)])
def test_the_axial_axis_of_a_sagittal_scan_follows_the_patient_if_that_is_known(oriented, axis):
    grid = WorldGrid((4, 5, 6), (1, 1, 3), (0, 0, 0), (0, 0, 1, 1, 0, 0, 0, -1, 0))
    scans = {"1": Scan(np.zeros(grid.shape, np.float32), None)}
    visit = Visit(scans, np.array(grid.array_spacing), geometry=grid, oriented=oriented)
    assert visit.axial_axis == axis


def test_a_warning_keeps_its_code_between_processes():
    copy = pickle.loads(pickle.dumps(CodedWarning("folds", "It folds.")))
    assert (copy, copy.code) == ("It folds.", "folds")
