import zipfile

import numpy as np
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

import napari_stmorph
from napari_stmorph.result.stored import archive


@given(arrays(np.int16, array_shapes(min_dims=2, max_dims=3)))
def test_differences_sum_to_the_scan_over_the_whole_range(scan):
    planes = np.stack([archive.differences(plane) for plane in scan])
    np.testing.assert_array_equal(archive.summed(planes), scan)


def test_a_large_scan_is_saved_as_differences_and_opens_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_PLAIN", 0)
    y, x = np.mgrid[:32, :40]
    scans = [np.rint(900 * np.tanh(12 - np.hypot(y - 16, x - at))) for at in (20, 21)]
    napari_stmorph.register(*scans).save(path := tmp_path / "result.stmorph")
    with zipfile.ZipFile(path) as saved:
        assert "fixed.differences.npy" in saved.namelist()
    found = napari_stmorph.load(path)
    np.testing.assert_array_equal([found.fixed, found.moving], scans)
