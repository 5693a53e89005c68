"""One module for each file format but DICOM. `signatures` tells which one a file is in."""
