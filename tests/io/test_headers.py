"""No header crashes the process, or gives pixels that the file does not hold."""

import headers
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from scans import array

from napari_stmorph.io.reader import read_scan

META = "NDims = 3\nDimSize = 2 2 2\nElementType = MET_UCHAR\n"
NRRD = "NRRD0005\ntype: uchar\ndimension: 3\nsizes: 2 2 2\n"
RAW = f"{NRRD}encoding: raw\n"
# Given to ITK, each of these ends the process or returns stray memory.
HOSTILE = {
    "name.mha": f"{META}Name = {'a' * 300}\nElementDataFile = LOCAL\n12345678",
    "unpacked.mha": f"{META}CompressedData = True\nElementDataFile = LOCAL\n12345678",
    "list.mhd": f"{META}ElementDataFile = LIST\n",
    "step.mhd": f"{META}ElementDataFile = x%d 1 2 0\n",
    "format.mhd": f"{META}ElementDataFile = x%s%s%s%s 1 2 1\n",
    "field.nrrd": f"{RAW}endian: {'a' * 3000}\n\n12345678",
    "line.nrrd": f"{RAW}{'a' * 3000}\n\n12345678",
    "text.nrrd": f"{NRRD}encoding: ascii\n\n{'1' * 9000}",
    "format.nhdr": f"{RAW}data file: x%d%s%s%s 1 2 1\n",
    "width.nhdr": f"{RAW}data file: x%3000d 1 2 1\n",
    "list.nhdr": f"{RAW}data file: LIST\n{'x' * 3000}\ny\n",
}


@pytest.mark.parametrize("name", HOSTILE)
def test_a_header_that_itk_does_not_survive_is_refused(tmp_path, name):
    (tmp_path / name).write_text(HOSTILE[name])
    with pytest.raises(ValueError, match=name):
        read_scan(tmp_path / name)


def test_a_damaged_file_at_a_very_long_path_is_refused(tmp_path):
    folder = tmp_path.joinpath(*["a" * 200] * 6)
    folder.mkdir(parents=True)
    (folder / "a.nrrd").write_text(f"{RAW}endian: sideways\n\n12345678")
    with pytest.raises(ValueError, match="damaged"):
        read_scan(folder / "a.nrrd")


@pytest.mark.parametrize("stated", ["LIST\nx01\nx02", "x%02d 1 2 1"])
@pytest.mark.parametrize(
    ("name", "start"), [("a.mhd", f"{META}ElementDataFile = "), ("a.nhdr", f"{RAW}data file: ")]
)
def test_a_file_for_each_slice_is_read_if_none_is_missing(tmp_path, name, start, stated):
    (tmp_path / name).write_text(f"{start}{stated}\n")
    (tmp_path / "x01").write_bytes(bytes(range(4)))
    with pytest.raises(ValueError, match="is missing"):
        read_scan(tmp_path / name)
    (tmp_path / "x02").write_bytes(bytes(range(4, 8)))
    assert array(read_scan(tmp_path / name)).ravel().tolist() == list(range(8))


@pytest.mark.parametrize("suffix", [".mha", ".mhd", ".nrrd", ".nii.gz"])
def test_packed_pixels_are_read_unless_a_byte_of_them_has_changed(tmp_path, suffix):
    scan, path = scans.volume_pair()[0], tmp_path / f"a{suffix}"
    sitk.WriteImage(scan, path, useCompression=True)
    np.testing.assert_array_equal(array(read_scan(path)), array(scan))
    largest = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    content = bytearray(largest.read_bytes())
    content[len(content) // 2] ^= 0x10
    largest.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read_scan(path)


def test_a_file_with_random_damage_is_read_or_refused_in_our_words(tmp_path):
    random = np.random.default_rng(0)
    for suffix, content in headers.sound_files(tmp_path):
        path = tmp_path / f"damaged{suffix}"
        path.write_bytes(content)
        assert headers.read_or_refuse(path)
        for _ in range(25):
            changed = np.frombuffer(content, np.uint8).copy()
            changed[random.integers(0, len(content), 2)] = random.choice(list(b"\0\xff-09 \x7f"), 2)
            path.write_bytes(changed.tobytes())
            headers.read_or_refuse(path)
