"""What `stmorph view` opens."""

from collections.abc import Sequence
from pathlib import Path

import napari
from napari.layers import Layer

from napari_stmorph.plugin.reader import read_layers
from napari_stmorph.plugin.samples import head_volume


def open_viewer(paths: Sequence[Path]) -> napari.Viewer:
    """A window with the panel and these files, earliest first; or the sample, given none."""
    # Read first, so that a bad file gets its message and no window.
    layers = [layer for path in paths for layer in read_layers(path)] if paths else head_volume()
    viewer = napari.Viewer(title="stmorph")
    for layer in layers:
        viewer.add_layer(Layer.create(*layer))
    viewer.window.add_plugin_dock_widget("napari-stmorph", "Compare scans")
    viewer.reset_view()
    return viewer
