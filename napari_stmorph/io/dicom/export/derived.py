"""The aligned earlier scan as a derived series, one file a plane."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import highdicom
import numpy as np
from pydicom import uid
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from napari_stmorph.io.dicom.export.planes import Planes, decimal, decimals
from napari_stmorph.io.dicom.export.source import RESEARCH_ONLY, Source
from napari_stmorph.io.meaning import UNITS, Meaning, merged

BODY_PART = ("BodyPartExamined", "Laterality", "AnatomicalOrientationType")
_CALIBRATION = ("PixelSpacingCalibrationType", "PixelSpacingCalibrationDescription")
_SETTINGS = ("KVP", "RepetitionTime", "EchoTime", "EchoTrainLength")

# The kinds that viewers reslice and fuse: the class, the image type, and what each must state.
# Any other modality is a secondary capture.
_Kind = tuple[str, list[str], dict[Any, Any]]
_KINDS: dict[str, _Kind] = {
    "CT": (uid.CTImageStorage, ["AXIAL"], dict.fromkeys(["KVP", "AcquisitionNumber"])),
    "MR": (
        uid.MRImageStorage,
        ["OTHER"],
        {
            **{"ScanningSequence": "RM", "SequenceVariant": "NONE"},  # research mode
            **dict.fromkeys(["ScanOptions", "MRAcquisitionType"]),
            **dict.fromkeys(["RepetitionTime", "EchoTime", "EchoTrainLength"]),
        },
    ),
}
_CAPTURE: _Kind = (uid.SecondaryCaptureImageStorage, [], {"ConversionType": "WSD"})  # workstation
_WINDOW_PERCENTILES, _WINDOW_SAMPLES = (0.5, 99.5), 1 << 18


@dataclass(frozen=True)
class Coding:
    """How values are stored in 16 bits, and first shown: `value = slope * stored + intercept`."""

    dtype: type
    slope: float
    intercept: float
    window: tuple[float, float]  # centre, width

    @classmethod
    def of(cls, scan: np.ndarray) -> "Coding":
        """A scan of whole numbers keeps them. Any other is spread over all 16 bits."""
        lowest, highest = float(scan.min()), float(scan.max())
        sample = scan.ravel()[:: max(1, scan.size // _WINDOW_SAMPLES) | 1]
        black, white = np.percentile(sample, _WINDOW_PERCENTILES)
        window = ((black + white) / 2, max(white - black, 1.0))
        if np.array_equal(sample, sample.round()):
            for dtype in (np.uint16, np.int16):
                if np.iinfo(dtype).min <= lowest and highest <= np.iinfo(dtype).max:
                    return cls(dtype, 1.0, 0.0, window)
        slope = (highest - lowest) / np.iinfo(np.uint16).max
        return cls(np.uint16, float(decimal(slope)), float(decimal(lowest)), window)

    def stored(self, values: np.ndarray) -> np.ndarray:
        limits = np.iinfo(self.dtype)
        steps = np.rint((values.astype(float) - self.intercept) / self.slope)
        return steps.clip(limits.min, limits.max).astype(self.dtype)


def plane_headers(source: Source, planes: Planes, modality: str) -> list[highdicom.SOPClass]:
    """One instance of a new series for each plane, as yet without pixels or patient."""
    is_placed = bool(source.frame_of_reference)
    sop_class, image_type, stated = _KINDS.get(modality if is_placed else "", _CAPTURE)
    series = source.series(1, "earlier scan, deformed onto this one")
    headers = []
    for index, position in enumerate(planes.positions):
        own = {"sop_instance_uid": uid.generate_uid(None), "instance_number": index + 1}
        header = highdicom.SOPClass(
            source.header.StudyInstanceUID,
            sop_class_uid=sop_class,
            modality=modality if modality in _KINDS else "OT",
            **series | own,  # type: ignore[arg-type]
        )
        header.update(stated)
        header.ImageType = ["DERIVED", "SECONDARY", *image_type]
        header.ImageComments = RESEARCH_ONLY
        header.DerivationDescription = "An earlier scan, deformed onto a scan of this study"
        derivation = highdicom.sr.CodedConcept.from_code(codes.DCM.DeformedForRegistration)
        header.DerivationCodeSequence = [derivation]
        header.Rows, header.Columns = planes.shape[1:]
        _add_anatomy(header, source)
        if is_placed or not source.is_in_pixels(planes):
            header.PixelSpacing = decimals(planes.pixel_spacing)
        if is_placed:
            header.FrameOfReferenceUID = source.frame_of_reference
            header.PositionReferenceIndicator = source.header.get("PositionReferenceIndicator")
            header.ImagePositionPatient = decimals(position)
            header.ImageOrientationPatient = decimals(planes.orientation)
            header.SliceThickness = header.SpacingBetweenSlices = decimal(planes.thickness)
        if sop_class == uid.SecondaryCaptureImageStorage:
            header.PatientOrientation = source.header.get("PatientOrientation")
            if np.allclose(source.frames[0].spacing, planes.pixel_spacing[::-1]):
                source.copy_to(header, *_CALIBRATION)
        else:
            header.PatientPosition = source.header.get("PatientPosition")
        headers.append(header)
    return headers


def add_pixels(header: highdicom.SOPClass, values: np.ndarray, coding: Coding, unit: str) -> None:
    """`unit` is a term of DICOM, such as HU or BQML, or US for unspecified."""
    header.set_pixel_data(coding.stored(values), "MONOCHROME2", 16, generate_instance_uid=False)
    if header.Modality == "CT" or unit != "US" or (coding.slope, coding.intercept) != (1, 0):
        header.RescaleSlope = decimal(coding.slope)
        header.RescaleIntercept = decimal(coding.intercept)
        header.RescaleType = unit
    if (code := UNITS.get(unit)) and unit != "HU":
        limits = np.iinfo(coding.dtype)
        mapping = highdicom.pm.RealWorldValueMapping(
            unit,
            "Values of the earlier scan",
            Code(code, "UCUM", code),
            (int(limits.min), int(limits.max)),
            coding.slope,
            coding.intercept,
        )
        for end in ("First", "Last"):
            mapping[f"RealWorldValue{end}ValueMapped"].VR = "SS" if limits.min else "US"
        header.RealWorldValueMappingSequence = [mapping]
    header.WindowCenter, header.WindowWidth = map(decimal, coding.window)


def add_acquisition(header: highdicom.SOPClass, meaning: Meaning, earlier: Source | None) -> None:
    """What the earlier scan says of its pixels. Some of it is known only from its files."""
    for keyword in ("BurnedInAnnotation", "RecognizableVisualFeatures"):
        if keyword in meaning:
            setattr(header, keyword, meaning[keyword])
    if header.SOPClassUID == uid.SecondaryCaptureImageStorage:
        return
    if "ContrastBolusAgent" in meaning:
        agent = str(earlier.header.get("ContrastBolusAgent") or "") if earlier else ""
        header.ContrastBolusAgent = agent.encode("ascii", "replace").decode()
    if earlier:
        earlier.copy_to(header, *(keyword for keyword in _SETTINGS if keyword in header))


def add_compression(dataset: highdicom.SOPClass, meanings: Iterable[Meaning]) -> None:
    """Whatever is derived from a lossy image is lossy (PS3.3 C.7.6.1.1.5)."""
    for keyword, value in merged(meanings).items():
        if keyword.startswith("LossyImageCompression"):
            is_ratio = keyword.endswith("Ratio")
            setattr(dataset, keyword, decimals(np.array(value)) if is_ratio else value)


def _add_anatomy(header: highdicom.SOPClass, source: Source) -> None:
    """A side may be stated only for a paired part, and must be, if empty, for an unknown one."""
    source.copy_to(header, *BODY_PART, "ImageLaterality")
    if not any(keyword in header for keyword in ("BodyPartExamined", "ImageLaterality")):
        header.Laterality = source.header.get("Laterality")
