"""The stored values of a DICOM frame, in any transfer syntax.

pydicom reads what is not compressed, and 8-bit JPEG. imagecodecs decodes the rest, as pydicom's
own choice for lossless JPEG is under the GPL. GDCM garbles rare layouts, and aborts on bad ones.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from napari_stmorph.io.refusals import lacks_pixels, not_read

_PIXEL_DATA = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
_CODECS: dict[str, str] = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
    **dict.fromkeys((f"1.2.840.10008.1.2.4.{n}" for n in (110, 111, 112)), "jpegxl_decode"),
    uid.RLELossless: "dicomrle_decode",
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
    import imagecodecs

    codec = _CODECS[dataset.file_meta.TransferSyntaxUID]
    decode, samples = getattr(imagecodecs, codec), dataset.SamplesPerPixel
    shape, bits = (dataset.Rows, dataset.Columns), dataset.BitsStored
    width = max(1, dataset.BitsAllocated // 8)
    if codec == "dicomrle_decode":
        count = samples * shape[0] * shape[1]
        plane = np.frombuffer(decode(code, f"=u{width}"), f"=u{width}")[:count]
        plane = plane.reshape(samples, *shape)
    else:
        plane = decode(code)
        if codec == "jpeg2k_decode":  # it has its own count of bits, which the values may bear out
            own = pixels.utils.get_j2k_parameters(code).get("precision", bits)
            bits = own if plane.dtype.kind == "i" or plane.max() >= 2**bits else min(own, bits)
    if codec == "dicomrle_decode" or plane.shape == (samples, *shape) != (*shape, samples):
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
