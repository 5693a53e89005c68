"""The stored values of a DICOM frame, in any transfer syntax.

pydicom reads what is not compressed, and 8-bit JPEG. imagecodecs decodes the rest, as pydicom's
own choice for lossless JPEG is under the GPL. GDCM garbles rare layouts, and aborts on bad ones.
"""

import itertools
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from napari_stmorph.io.refusals import lacks_pixels, not_read

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
_J2K_START = b"\xff\x4f\xff\x51"
_CODECS: dict[str, str] = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg8_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
    **dict.fromkeys((f"1.2.840.10008.1.2.4.{n}" for n in (110, 111, 112)), "jpegxl_decode"),
    uid.RLELossless: "packbits_decode",
}


def stored_planes(
    path: Path, dataset: pydicom.Dataset, indices: Sequence[int]
) -> Iterator[np.ndarray]:
    """The frames at `indices`, as rows and columns. A colour is RGB, along a last axis."""
    if not any(dataset.get(keyword) for keyword in _PIXEL_DATA):
        raise lacks_pixels(path)
    usual = {
        "SamplesPerPixel": 1,
        "PixelRepresentation": 0,
        "PlanarConfiguration": 0,
        "NumberOfFrames": 1,
        "BitsStored": dataset.BitsAllocated,
        "PhotometricInterpretation": "RGB"
        if dataset.get("SamplesPerPixel") == 3
        else "MONOCHROME2",
    }
    for keyword, value in usual.items():
        if not dataset.get(keyword):
            setattr(dataset, keyword, value)
    syntax = dataset.file_meta.TransferSyntaxUID
    is_native = syntax in uid.UncompressedTransferSyntaxes
    if is_native and dataset.BitsAllocated == 1:
        return (_bit_plane(dataset, index) for index in indices)
    if is_native or (syntax in _JPEG and dataset.BitsAllocated == dataset.BitsStored == 8):
        plugin = "" if is_native else "pillow"
        return pixels.iter_pixels(dataset, indices=indices, decoding_plugin=plugin)
    if syntax not in _CODECS:
        what = f'DICOM in the transfer syntax "{syntax.name}"'
        raise not_read(path, what, "Export it uncompressed.")
    codes = list(encaps.generate_frames(dataset.PixelData, number_of_frames=dataset.NumberOfFrames))
    return (_decoded(codes[index], dataset) for index in indices)


def _bit_plane(dataset: pydicom.Dataset, index: int) -> np.ndarray:
    """Frames of single bits follow one another without padding, so one may begin within a byte."""
    count = dataset.Rows * dataset.Columns
    start, skipped = divmod(index * count, 8)
    packed = np.frombuffer(dataset.PixelData, np.uint8)[start : start + count // 8 + 2]
    bits = np.unpackbits(packed, bitorder="little")[skipped : skipped + count]
    return bits.reshape(dataset.Rows, dataset.Columns)


def _decoded(code: bytes, dataset: pydicom.Dataset) -> np.ndarray:
    codec, samples = _CODECS[dataset.file_meta.TransferSyntaxUID], dataset.SamplesPerPixel
    shape, bits = (dataset.Rows, dataset.Columns), dataset.BitsStored
    width = max(1, dataset.BitsAllocated // 8)
    if codec == "packbits_decode":
        plane = _run_lengths(code, shape, samples, width)
    else:
        plane = _from_jpeg(code, codec, shape, samples * max(width, 2))
    if codec == "jpeg2k_decode":  # it has its own count of bits, which the values may bear out
        own = pixels.utils.get_j2k_parameters(code).get("precision", bits)
        bits = own if plane.dtype.kind == "i" or plane.max() >= 2**bits else min(own, bits)
    if plane.shape == (samples, *shape) != (*shape, samples):
        plane = np.moveaxis(plane, 0, -1)
    if plane.shape[:2] != shape:
        raise ValueError("The frame has another size than its header says.")
    plane = plane.reshape(*shape, samples).astype(f"{'ui'[dataset.PixelRepresentation]}{width}")
    if spare := max(0, 8 * width - bits):  # clear the unused bits, or extend the sign into them
        plane <<= spare
        plane >>= spare
    # JPEG 2000 and lossy JPEG come out as RGB, and the others as they went in.
    is_converted = codec == "jpeg2k_decode" and dataset.PhotometricInterpretation != "YBR_FULL"
    is_converted |= dataset.file_meta.TransferSyntaxUID in _JPEG or codec == "jpegxl_decode"
    if dataset.PhotometricInterpretation.startswith("YBR_FULL") and not is_converted:
        return pixels.convert_color_space(plane, "YBR_FULL", "RGB")
    return plane if samples > 1 else plane[..., 0]


def _from_jpeg(code: bytes, codec: str, shape: tuple[int, int], pixel_bytes: int) -> np.ndarray:
    """Any kind of JPEG, with guards against the damage on which its decoder stalls."""
    import imagecodecs

    if codec == "jpegls_decode":
        code += b"\xff\xd9"  # the end marker, which CharLS would seek for ever in a short frame
    elif codec == "jpeg2k_decode":
        right, bottom, left, top = struct.unpack_from(">4I", code, code.index(_J2K_START) + 8)
        if (bottom - top, right - left) != shape:
            raise ValueError("The frame has another size than its header says.")
    elif codec == "jpeg8_decode" and pixel_bytes == 2 and _uses_every_code(code):
        codec = "ljpeg_decode"
    # With no more room than the header needs, a false size in the code is refused at once.
    return getattr(imagecodecs, codec)(code, out=bytearray(shape[0] * shape[1] * pixel_bytes))


def _uses_every_code(code: bytes) -> bool:
    """Whether lossless JPEG has a Huffman code of all ones, as some scanners write.

    libjpeg refuses that. The decoder that takes it crashes on damage, so it gets nothing else.
    """
    head = code[: code.find(b"\xff\xda")]
    if b"\xff\xc3" not in head or (start := head.find(b"\xff\xc4")) < 0:
        return False
    counts = head[start + 5 : start + 21]
    symbols = head[start + 21 : start + 21 + sum(counts)]
    is_full = sum(count << (15 - length) for length, count in enumerate(counts)) == 1 << 16
    return is_full and len(set(symbols)) == sum(counts) and max(symbols) <= 16


def _run_lengths(code: bytes, shape: tuple[int, int], samples: int, width: int) -> np.ndarray:
    """RLE has a segment for each byte of each sample, highest byte first (PS3.5 G.2).

    imagecodecs has a decoder for all of it, which crashes on a false offset.
    """
    import imagecodecs

    count, *starts = struct.unpack_from("<16I", code)
    bounds = itertools.pairwise([*starts[:count], len(code)])
    unpacked = (imagecodecs.packbits_decode(code[start:end]) for start, end in bounds)
    segments = [np.frombuffer(segment, np.uint8, shape[0] * shape[1]) for segment in unpacked]
    return np.stack(segments, axis=-1).view(f">u{width}").reshape(*shape, samples)
