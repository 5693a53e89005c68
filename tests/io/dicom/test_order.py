import copy

import numpy as np
import pytest
import scans
from pydicom import uid
from scans import array, item

from napari_stmorph.io.reader import read_phases, read_scan

SCAN = scans.pair(scans.grid((8, 6, 4), (5, 5, 5)))[0]


def assert_in_order(phases, count):
    expected = [array(SCAN) + 1000 * number for number in range(count)]
    np.testing.assert_array_equal([array(phase) for phase in phases], expected)


def siemens_b_value(data, number):
    data.private_block(0x0019, "SIEMENS MR HEADER", create=True).add_new(0x0C, "IS", 500 * number)


@pytest.mark.parametrize(
    "label",
    [
        lambda data, n: data.update({"EchoTime": 10 + 30 * n}),
        lambda data, n: data.update({"InversionTime": 100 + 300 * n}),
        lambda data, n: data.update({"DiffusionBValue": 500.0 * n}),
        lambda data, n: data.update({"ImageType": ["ORIGINAL", "PRIMARY", "MPR"[n]]}),
        siemens_b_value,
    ],
)
def test_kinds_are_never_mixed_though_each_slice_took_them_in_another_order(tmp_path, label):
    datasets = []
    for number in range(3):
        for z, data in enumerate(scans.slice_datasets(SCAN + 1000 * number)):
            data.AcquisitionTime = f"12000{(number + z) % 3}"
            label(data, number)
            datasets.append(data)
    assert_in_order(read_phases(scans.save(datasets, tmp_path)), 3)


def test_phases_keep_the_order_of_time_where_that_mixes_nothing(tmp_path):
    datasets = [
        data
        for n, b in enumerate([0.0, 1000.0, 0.0])
        for data in scans.slice_datasets(
            SCAN + 1000 * n, DiffusionBValue=b, AcquisitionTime=f"12000{n}"
        )
    ]
    assert_in_order(read_phases(scans.save(datasets, tmp_path)), 3)


def test_enhanced_frames_follow_their_dimension_index_and_not_their_storage(tmp_path):
    order = [(z, (n + z) % 3) for z in range(4) for n in range(3)]
    groups = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, 2 * z]),
            FrameContentSequence=item(DimensionIndexValues=[z + 1, n + 1]),
        )[0]
        for z, n in order
    ]
    path = scans.one_file(
        tmp_path / "a.dcm",
        np.array([array(SCAN)[z] + 1000 * n for z, n in order], np.uint16),
        uid.EnhancedMRImageStorage,
        PerFrameFunctionalGroupsSequence=groups,
        DimensionIndexSequence=[item(DimensionIndexPointer=t)[0] for t in (0x00209057, 0x20051429)],
    )
    assert_in_order(read_phases(path), 3)


def with_copies(folder, indices, change=lambda data: None):
    datasets = scans.slice_datasets(SCAN)
    scans.save(datasets, folder)
    for index in indices:
        again = copy.deepcopy(datasets[index])
        again.SOPInstanceUID = uid.generate_uid()
        change(again)
        again.save_as(folder / f"again{index}", enforce_file_format=True)
    return folder


@pytest.mark.parametrize(
    ("indices", "change"),
    [
        (range(4), lambda data: None),
        ([2], lambda data: data.update({"InstanceNumber": 99})),
        ([0, 3], lambda data: data.compress(uid.RLELossless)),
    ],
)
def test_slices_that_were_sent_twice_are_read_once(tmp_path, indices, change):
    assert_in_order([read_scan(with_copies(tmp_path, indices, change))], 1)


def test_a_second_slice_with_other_pixels_is_no_copy(tmp_path):
    folder = with_copies(tmp_path, [2], lambda data: data.update({"PixelData": bytes(96)}))
    with pytest.raises(ValueError, match="2 phases"):
        read_scan(folder)


def test_blank_slices_do_not_make_two_phases_one(tmp_path):
    phases = [array(SCAN) * [[[0]], [[1]], [[1]], [[n]]] for n in (1, 2)]
    datasets = [
        data for values in phases for data in scans.slice_datasets(scans.like(SCAN, values))
    ]
    for number, data in enumerate(datasets):
        data.save_as(tmp_path / str(number), enforce_file_format=True)
    np.testing.assert_array_equal(list(map(array, read_phases(tmp_path))), phases)
