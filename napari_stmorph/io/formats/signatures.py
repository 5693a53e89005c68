"""Tell the format of a file, by its content where it has a signature, and open it.

A format's library is imported only when such a file is met, since start-up time counts.
"""

import zlib
from pathlib import Path

import SimpleITK as sitk

from napari_stmorph.io.formats.itk_file import ItkFile
from napari_stmorph.io.formats.metaimage import MetaImageFile
from napari_stmorph.io.formats.minc import open_minc
from napari_stmorph.io.formats.npy import NpyFile
from napari_stmorph.io.formats.nrrd import open_nrrd
from napari_stmorph.io.formats.pictures import Picture
from napari_stmorph.io.itk_paths import itk_source
from napari_stmorph.io.refusals import FORMATS, UnreadableFileError, damaged, not_read
from napari_stmorph.io.source import Source

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PICTURES = {b"\x89PNG": "PNG", b"\xff\xd8\xff": "JPEG"}
# A file with one of these names, and without the signature, is damaged.
_SIGNED_SUFFIXES = (".nrrd", ".nhdr", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".dcm", ".ima")
_UNPACK, _CONVERT = "Unpack it first.", "Convert it to NIfTI."
_AS_PICTURE = "Save it as PNG or TIFF."
_AS_LABELS = "Export it as a label map."
_OTHERS_BY_SUFFIX = {
    ".stmorph": ("a saved result", "Open it with napari_stmorph.sitk.load, or stmorph view."),
    ".npz": ("an archive of NumPy arrays", "Save one of them with numpy.save."),
    ".par": ("a Philips PAR/REC header", _CONVERT),
    ".head": ("an AFNI header", _CONVERT),
    ".brik": ("an AFNI data set", _CONVERT),
    ".mif": ("an MRtrix image", _CONVERT),
    ".mat": ("a MATLAB file or a transform", f"Give {FORMATS}."),
    ".raw": ("bare pixels without a header", "Give the .mhd or .nhdr file that describes it."),
    ".roi": ("an ImageJ selection", _AS_LABELS),
    **dict.fromkeys((".gii", ".stl", ".obj", ".ply", ".vtp"), ("a surface", _AS_LABELS)),
    **dict.fromkeys((".trk", ".tck"), ("a set of fibre tracks", f"Give {FORMATS}.")),
    **dict.fromkeys((".czi", ".nd2", ".lif"), ("a microscope's own format", "Save OME-TIFF.")),
    **dict.fromkeys((".mp4", ".avi", ".mov"), ("a video", "Save its frames as a TIFF stack.")),
    **dict.fromkeys((".webp", ".heic", ".avif"), ("a WebP, HEIF or AVIF picture", _AS_PICTURE)),
    **dict.fromkeys((".tar", ".tgz", ".7z", ".rar", ".bz2", ".xz"), ("an archive", _UNPACK)),
}
_OTHERS_BY_SIGNATURE = {
    b"PK\x03\x04": ("a zip archive", _UNPACK),
    b"%PDF": ("a PDF document", f"Give {FORMATS}."),
    b"GIF8": ("a GIF", _AS_PICTURE),
    b"MATRIX7": ("an ECAT 7 scan", _CONVERT),
    b"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with git lfs pull."),
}


def is_dicom(path: Path) -> bool:
    """By content, since DICOM files have any extension or none."""
    with path.open("rb") as stream:
        start = stream.read(132)
    # Old files lack the preamble, and open on one of the first few elements of group 2 or 8.
    is_bare = len(start) == 132 and (
        (start[:2] == b"\x08\x00" and start[2] <= 0x16 and start[3] == 0)
        or (start[:3] == b"\x00\x08\x00" and start[3] <= 0x16 and start[4:6].isupper())
        or start[:6] in (b"\x02\x00\x00\x00UL", b"\x02\x00\x01\x00OB")
    )
    return start[128:] == b"DICM" or (is_bare and path.suffix.lower() not in (".raw", ".img"))


def open_file(path: Path) -> list[Source]:
    """The images in a file that is not DICOM. Only a TIFF may hold several."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in (".img", ".raw"):  # bare pixels may begin like anything
        if start.startswith(_TIFF):
            from napari_stmorph.io.formats.tiff import open_tiff

            return open_tiff(path)
        if start.startswith(b"NRRD"):
            return [open_nrrd(path)]
        for signature, kind in _PICTURES.items():
            if start.startswith(signature):
                return [Picture(path, kind)]
    _refuse_other_formats(path, suffix, start)
    if suffix in (".nii", ".hdr", ".img", ".nia"):
        from napari_stmorph.io.formats.nifti import NiftiFile

        return [NiftiFile(path)]
    if suffix in (".mgh", ".mgz"):
        from napari_stmorph.io.formats.mgh import MghFile

        return [MghFile(path)]
    if suffix in (".mnc", ".mnc2"):
        return [open_minc(path)]
    if start.startswith(b"\x1f\x8b") and suffix != ".gipl":
        what = "DICOM file" if _unzipped(start)[128:132] == b"DICM" else "file"
        raise not_read(path, f"a gzipped {what}", _UNPACK)
    if suffix in (".mha", ".mhd"):
        return [MetaImageFile(path)]
    if suffix == ".npy":
        return [NpyFile(path)]
    if suffix == ".bmp":
        return [Picture(path, "BMP")]
    if suffix in _SIGNED_SUFFIXES or not start:
        raise damaged(path)
    with itk_source(path) as name:
        image_io = sitk.ImageFileReader.GetImageIOFromFileName(name)
    if image_io == "GDCMImageIO":  # older than DICOM, with its first elements in another order
        from napari_stmorph.io.dicom.files import find_sources

        return find_sources(path, [path], outlines=False)
    if image_io in ("", "NiftiImageIO"):  # the second finds a header of the same stem
        raise UnreadableFileError(f"{path} is not an image in a known format. Give {FORMATS}.")
    return [ItkFile(path, image_io)]


def _refuse_other_formats(path: Path, suffix: str, start: bytes) -> None:
    if suffix in _OTHERS_BY_SUFFIX:
        raise not_read(path, *_OTHERS_BY_SUFFIX[suffix])
    if suffix == ".rec" and any(path.with_suffix(end).exists() for end in (".par", ".PAR")):
        raise not_read(path, "a Philips PAR/REC image", _CONVERT)
    for signature, named in _OTHERS_BY_SIGNATURE.items():
        if start.startswith(signature):
            raise not_read(path, *named)


def _unzipped(start: bytes) -> bytes:
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(start, 132)
    except zlib.error:
        return b""
