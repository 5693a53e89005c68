"""DICOM files that go back to the hospital's tools, in the study of the later scan."""
