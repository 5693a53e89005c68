"""Tell whether two scans name the same patient, without keeping an identifier on either.

An image carries a mark: a random word, drawn when this process first meets a patient ID. A mark
says nothing of the ID, so it does no harm in a saved file, and it means nothing to other processes.
"""

import secrets

import SimpleITK as sitk

from napari_stmorph.inputs.warnings import CodedWarning

DIFFERENT_PATIENTS = CodedWarning(
    "patient_ids", "The two scans have different patient IDs. Check that they show the same person."
)
PATIENT_KEY = "stmorph_patient"
_ITK_PATIENT_ID = "0010|0020"  # as SimpleITK's own DICOM reader leaves it
_marks: dict[str, str] = {}


def mark_for(patient_id: str) -> str:
    """The mark of a patient ID, or "" if it is blank."""
    patient_id = patient_id.strip(" \0")
    return _marks.setdefault(patient_id, secrets.token_hex(8)) if patient_id else ""


def patient_mark(image: sitk.Image) -> str:
    """The mark of the patient whom `image` shows, or "" if that is not known."""
    if image.HasMetaDataKey(PATIENT_KEY):
        mark = image.GetMetaData(PATIENT_KEY)
        return mark if mark in list(_marks.values()) else ""
    if image.HasMetaDataKey(_ITK_PATIENT_ID):
        return mark_for(image.GetMetaData(_ITK_PATIENT_ID))
    return ""


def with_patient_mark(image: sitk.Image, mark: str) -> sitk.Image:
    if mark:
        image.SetMetaData(PATIENT_KEY, mark)
    return image
