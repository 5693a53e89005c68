"""The napari front end. The modules at this level are what napari and `stmorph view` call."""
