"""What a DICOM scan says of its values: their unit, and whether they were compressed with loss.

DICOM results must repeat it, perhaps long after the scan was read. So it travels with the image
and is saved with the result. It holds only flags, numbers and the standard's own terms, and so
nothing that could name a patient.
"""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import SimpleITK as sitk

if TYPE_CHECKING:
    from napari_stmorph.io.dicom.elements import Elements

Meaning = Mapping[str, Any]  # by DICOM's keywords
MEANING_KEY = "stmorph_meaning"
# UCUM's code for each term of Rescale Type (PS3.3 C.11.1.1.2) and of a PET's Units (C.8.9.1.1.3).
UNITS = {
    **dict.fromkeys(("US", "NONE", "OD", "ED", "EDW", "Z_EFF", "HU_MOD", "STDDEV"), ""),
    "HU": "[hnsf'U]",
    "MGML": "mg/mL",
    "PCT": "%",
    "PCNT": "%",
    "CNTS": "{counts}",
    "CPS": "{counts}/s",
    "PROPCNTS": "{propcounts}",
    "PROPCPS": "{propcounts}/s",
    "BQML": "Bq/mL",
    "GML": "g/mL",
    "CM2": "cm2",
    "CM2ML": "cm2/mL",
    "1CM": "/cm",
    "MGMINML": "mg/min/mL",
    "UMOLMINML": "umol/min/mL",
    "MLMING": "mL/min/g",
    "MLG": "mL/g",
    "UMOLML": "umol/mL",
    "MLMINML": "mL/min/mL",
    "MLML": "mL/mL",
}
_MODALITIES = ("CT", "MR", "PT", "NM", "US", "CR", "DX", "MG", "XA", "RF")
_LOSSY_METHODS = (
    *("ISO_10918_1", "ISO_14495_1", "ISO_15444_1", "ISO_15444_15", "ISO_18181_1"),
    *("ISO_13818_2", "ISO_14496_10", "ISO_23008_2"),
)
_LOSSY_SYNTAXES = ("1.2.840.10008.1.2.4.50", "1.2.840.10008.1.2.4.51")  # JPEG has no exact form
_FLAGS = ("BurnedInAnnotation", "RecognizableVisualFeatures")


def frame_meaning(elements: "Elements") -> Meaning:
    modality = elements.get("Modality")
    stated: dict[str, Any] = {"Modality": modality if modality in _MODALITIES else "OT"}
    # A CT that names no unit is in HU (PS3.3 C.8.2.1).
    unit = elements.get("Units") or elements.get("RescaleType", "HU" if modality == "CT" else None)
    is_inverted = elements.get("PhotometricInterpretation") == "MONOCHROME1"
    stated["RescaleType"] = str(unit) if str(unit) in UNITS and not is_inverted else "US"
    stated |= {key: flag for key in _FLAGS if (flag := elements.get(key)) in ("YES", "NO")}
    if elements.get("ContrastBolusAgent") or elements.get("ContrastBolusAgentSequence"):
        stated["ContrastBolusAgent"] = ""  # its name is free text
    return stated | _compression(elements)


def _compression(elements: "Elements") -> dict[str, Any]:
    is_jpeg = elements.dataset.file_meta.get("TransferSyntaxUID") in _LOSSY_SYNTAXES
    flag = "01" if is_jpeg else elements.get("LossyImageCompression")
    if flag != "01":
        return {"LossyImageCompression": "00"} if flag == "00" else {}
    stated: dict[str, Any] = {"LossyImageCompression": "01"}
    named = elements.get("LossyImageCompressionMethod", _LOSSY_METHODS[0] if is_jpeg else ())
    methods = [named] if isinstance(named, str) else list(named)
    if methods and all(method in _LOSSY_METHODS for method in methods):
        stated["LossyImageCompressionMethod"] = methods
    if ratios := elements.numbers("LossyImageCompressionRatio"):
        stated["LossyImageCompressionRatio"] = list(ratios)
    return stated


def merged(meanings: Iterable[Meaning]) -> Meaning:
    """That of pixels made from all of these. What spoils or betrays any one holds for them all."""
    meanings = list(meanings)
    stated = dict(meanings[0])
    for key, worst in (("LossyImageCompression", "01"), *((flag, "YES") for flag in _FLAGS)):
        if spoilt := [each for each in meanings if each.get(key) == worst]:
            stated |= {name: value for name, value in spoilt[0].items() if name.startswith(key)}
        elif not all(key in each for each in meanings):
            stated.pop(key, None)
    if len({each.get("RescaleType") for each in meanings}) > 1:
        stated["RescaleType"] = "US"
    return stated


def with_meaning(image: sitk.Image, meanings: Iterable[Meaning]) -> sitk.Image:
    image.SetMetaData(MEANING_KEY, json.dumps(merged(meanings)))
    return image


def meaning(image: sitk.Image) -> Meaning:
    """Empty for an image that was not read from DICOM."""
    try:
        stated = json.loads(image.GetMetaData(MEANING_KEY))
    except (RuntimeError, ValueError):
        return {}
    return stated if isinstance(stated, dict) else {}
