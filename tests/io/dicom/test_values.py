import tracemalloc

import imagecodecs
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from pydicom import encaps, uid
from scans import array, item, one_file

from napari_stmorph.io.reader import Scan, read_scan

SIGNED = np.random.default_rng(0).integers(-2048, 2048, (12, 16)).astype(np.int16)
STORED = (SIGNED + 2048).astype(np.uint16)


@pytest.mark.parametrize("form", ["US", "OW"])
@pytest.mark.parametrize(("stored", "first"), [(STORED, 1000), (SIGNED, -1000)])
def test_a_modality_table_gives_the_true_values_and_holds_at_its_ends(
    tmp_path, form, stored, first
):
    entries = np.arange(2000) ** 2 // 100
    (table,) = item()
    table.add_new("LUTDescriptor", "SS" if first < 0 else "US", [2000, first, 16])
    table.add_new(
        "LUTData", form, entries.tolist() if form == "US" else entries.astype("<u2").tobytes()
    )
    image = read_scan(one_file(tmp_path / "a", stored, ModalityLUTSequence=[table]))
    np.testing.assert_array_equal(
        array(image)[0], entries[(stored.astype(int) - first).clip(0, 1999)]
    )


def test_signed_monochrome1_of_12_bits_is_inverted(tmp_path):
    image = read_scan(one_file(tmp_path / "a", SIGNED, photometric="MONOCHROME1", bits=12))
    np.testing.assert_array_equal(array(image)[0], -1 - SIGNED)


def encapsulated(path, values, syntax, code, **elements):
    data = scans.dataset(values, **elements)
    data.file_meta.TransferSyntaxUID = syntax
    data.PixelData = encaps.encapsulate([code])
    data["PixelData"].VR = "OB"
    data.save_as(path, enforce_file_format=True)
    return path


CODECS = {
    uid.JPEGLosslessSV1: lambda bits: imagecodecs.jpeg8_encode(
        bits, lossless=True, bitspersample=8 if bits.ndim == 3 else 12
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda bits: imagecodecs.jpeg2k_encode(bits, codecformat="j2k"),
    uid.HTJ2KLossless: lambda bits: imagecodecs.htj2k_encode(bits, reversible=True),
}


@pytest.mark.parametrize("syntax", CODECS, ids=lambda syntax: syntax.keyword)
def test_a_compressed_frame_keeps_its_sign_and_its_colours(tmp_path, syntax):
    code = CODECS[syntax](SIGNED.view(np.uint16) & 0xFFF)
    path = encapsulated(tmp_path / "a", SIGNED, syntax, code, bits=12)
    np.testing.assert_array_equal(array(read_scan(path))[0], SIGNED)
    colour = np.stack([STORED, STORED >> 2, STORED >> 4], -1).astype(np.uint8)
    encapsulated(path, colour, syntax, CODECS[syntax](colour), photometric="RGB", bits=8)
    np.testing.assert_array_equal(array(next(Scan(path).read(colour=True)))[0], colour)


@pytest.mark.parametrize("offsets", [(64, 2**31), (2**32 - 1, 66), (66, 64)])
def test_run_lengths_with_a_false_offset_are_refused(tmp_path, offsets):
    code = np.array([2, *offsets, *[0] * 13], "<u4").tobytes() + bytes([129, 7, 193, 7]) * 2
    with pytest.raises(ValueError, match="damaged"):
        read_scan(encapsulated(tmp_path / "a", STORED, uid.RLELossless, code))


def test_lossless_jpeg_whose_table_uses_every_code_is_read(tmp_path):
    code = bytearray(CODECS[uid.JPEGLosslessSV1](STORED))
    start = code.index(b"\xff\xc4")
    counts = code[start + 5 : start + 21]
    code[start + 3] += 1  # the table gains one symbol, with the longest code
    code[start + 5 + np.flatnonzero(counts).max()] += 1
    code.insert(start + 21 + sum(counts), 16)
    path = encapsulated(tmp_path / "a", STORED, uid.JPEGLosslessSV1, bytes(code), bits=12)
    np.testing.assert_array_equal(array(read_scan(path))[0], STORED)


@pytest.mark.parametrize("length", [9, 20, 27, 40, 200])
def test_a_short_jpeg_ls_frame_is_refused_and_never_stalls(tmp_path, length):
    code = CODECS[uid.JPEGLSLossless](STORED)[:length]
    with pytest.raises(ValueError, match="truncated"):
        read_scan(encapsulated(tmp_path / "a", STORED, uid.JPEGLSLossless, code))


def test_a_video_is_named_and_not_called_damaged(tmp_path):
    with pytest.raises(ValueError, match=r'transfer syntax "MPEG-4.*not read'):
        read_scan(encapsulated(tmp_path / "a", STORED, uid.MPEG4HP41, bytes(64)))


def test_floating_point_pixels_are_read(tmp_path):
    data = scans.dataset(STORED, uid.ParametricMapStorage, BitsAllocated=32)
    del data.PixelData, data.BitsStored, data.HighBit, data.PixelRepresentation
    data.FloatPixelData = (STORED / 8).astype("<f4").tobytes()
    np.testing.assert_array_equal(array(read_scan(scans.save([data], tmp_path)))[0], STORED / 8)


def test_a_ct_stays_in_16_bits_and_is_held_once_outside_itk(tmp_path):
    scan = scans.grid((256, 256, 24), (1, 1, 1)) + 1000
    folder = scans.save(
        scans.slice_datasets(scan, RescaleSlope=1, RescaleIntercept=-1024), tmp_path
    )
    read_scan(folder, slice_index=0)  # so that imports do not count
    tracemalloc.start()
    image = read_scan(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (image.GetPixelID(), image[0, 0, 0]) == (sitk.sitkInt16, -24)
    assert peak < 1.5 * 2 * scan.GetNumberOfPixels()
