import numpy as np
import pytest
import scans
from scans import array

from napari_stmorph.io.dicom.passes import JOINED
from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import read_phases, read_scan

SCAN = scans.pair(scans.grid((8, 6, 12), (5, 5, 4)))[0]
TOLD_BY = {
    "number": lambda number: {"AcquisitionNumber": number + 1},
    "time": lambda number: {"AcquisitionTime": f"1000{20 * number:02}"},
    "instance": lambda number: {},
}


def write_passes(folder, images, told_by="number", modality="CT"):
    count = 0
    for number, image in enumerate(images):
        for data in scans.slice_datasets(image, Modality=modality, **TOLD_BY[told_by](number)):
            data.InstanceNumber = count = count + 1
            data.save_as(folder / f"{count}.dcm", enforce_file_format=True)
    return folder


@pytest.mark.parametrize("told_by", TOLD_BY)
def test_two_passes_that_share_slices_are_one_volume(tmp_path, told_by):
    image = read_scan(write_passes(tmp_path, [SCAN[:, :, :7], SCAN[:, :, 5:] + 1], told_by))
    assert scans.same_grid(image, SCAN)
    np.testing.assert_array_equal((array(image) - array(SCAN))[:, 0, 0], [0] * 7 + [1] * 5)
    assert notes(image) == [JOINED]


@pytest.mark.parametrize("told_by", TOLD_BY)
def test_contrast_phases_keep_their_own_extents(tmp_path, told_by):
    written = [SCAN[:, :, 4:10], SCAN + 100]
    phases = read_phases(write_passes(tmp_path, written, told_by))
    for phase, image in zip(phases, written, strict=True):
        assert scans.same_grid(phase, image)
        np.testing.assert_array_equal(array(phase), array(image))


@pytest.mark.parametrize(("modality", "depths"), [("CT", [6, 6]), ("MR", [12])])
def test_alternate_slices_are_two_phases_in_ct_and_one_volume_in_mr(tmp_path, modality, depths):
    write_passes(tmp_path, [SCAN[:, :, ::2], SCAN[:, :, 1::2]], modality=modality)
    assert [phase.GetDepth() for phase in read_phases(tmp_path)] == depths


def test_a_ct_taken_a_few_slices_at_a_time_is_one_volume(tmp_path):
    image = read_scan(write_passes(tmp_path, [SCAN[:, :, k : k + 4] for k in (0, 4, 8)]))
    np.testing.assert_array_equal(array(image), array(SCAN))
    assert not notes(image)
