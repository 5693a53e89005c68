"""Use the napari panel as a person would."""

import time

import numpy as np
import scans
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.result_layers import PANE_ROLES
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.panel import Panel

PATIENCE = 300  # seconds: the first solve may have to compile
LESIONS = ((18, 11, 19), (10, 19, 11), (13, 21, 21))
WINDOWLESS = []  # the panels on a bare ViewerModel, for its fixture to close


def open_panel(viewer):
    if not hasattr(viewer, "window"):
        WINDOWLESS.append(Panel(viewer))
        for name in ("inserted", "removed", "reordered", "renamed"):  # as a window does
            getattr(viewer.layers.events, name).connect(WINDOWLESS[-1].reset_choices)
        return WINDOWLESS[-1]
    return viewer.window.add_plugin_dock_widget("napari-stmorph", "Compare scans")[1]


def close_panel(viewer):
    for panel in list(viewer.window.dock_widgets.values()):
        viewer.window.remove_dock_widget(panel.native)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # as an event loop would


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.002)


def settle(panel):
    QApplication.processEvents()
    wait_until(lambda: panel.session.jobs.idle)
    QApplication.processEvents()


def press(panel, button):
    button.native.click()
    settle(panel)


def type_key(panel, name, shift=False):
    """With the focus where a run leaves it."""
    modifier = Qt.KeyboardModifier.ShiftModifier if shift else Qt.KeyboardModifier.NoModifier
    QTest.keyClick(panel.findings.table, getattr(Qt.Key, f"Key_{name}"), modifier)
    settle(panel)


def solve(panel):
    """Press Run, and return the outcome."""
    before = panel.session.outcome
    press(panel, panel.runner.run_button)
    assert panel.session.outcome is not before, panel.message.text()
    return panel.session.outcome


def run(panel):
    """Press Run, and return the film, on show and paused."""
    solve(panel)
    panel.view_bar.show_layout(Layout.FILM)
    panel.views.play(False)
    return panel.session.shown.get("film")


def refusal(panel):
    """Press Run, and return what the panel says instead of solving."""
    press(panel, panel.runner.run_button)
    assert panel.session.outcome is None
    return panel.message.text()


def show(panel, role):
    panel.views.toggles[role].native.click()
    settle(panel)
    return panel.session.shown.get(role)


def names(viewer):
    """Without the panes, which every run of a pair has."""
    return {layer.name for layer in viewer.layers if noted(layer).get("role") not in PANE_ROLES}


def slices():
    """The earlier and the later scan, as arrays."""
    return [scans.array(image) for image in reversed(scans.slice_pair())]


def volumes():
    pair = scans.pair(scans.grid((28, 24, 20), (2.0, 2.5, 3.0)))
    return [scans.array(image) for image in reversed(pair)]


def with_lesions():
    """Volumes of 2 mm voxels. The later has two clear lesions and a faint one, at `LESIONS`."""
    later, earlier = map(scans.array, scans.pair(scans.grid((32, 32, 28), (2.0, 2.0, 2.0))))
    noise = np.random.default_rng(0).normal(0, 8, (2, *later.shape))
    for centre, contrast in zip(LESIONS, (900, -450, 60), strict=True):
        offsets = np.indices(later.shape).T - centre
        later = later + contrast * (np.linalg.norm(offsets, axis=-1).T < 2.8)
    return [
        (scan + extra).astype(np.float32)
        for scan, extra in zip((earlier, later), noise, strict=True)
    ]


def add_pair(viewer, arrays, **keywords):
    named = zip(arrays, ("earlier", "later"), strict=True)
    return [viewer.add_image(array, name=name, **keywords) for array, name in named]


def assert_film_joins(film, earlier, later):
    """Its ends are the two scans, whatever axes of length 1 it has."""
    for frame, scan in ((film.data[0], earlier), (film.data[-1], later)):
        assert np.abs(frame.reshape(scan.shape) - scan).mean() < 0.01 * np.ptp(later)
    assert np.abs(earlier - later).mean() > 0.011 * np.ptp(later)


def mean_distance(one, other):
    return np.linalg.norm(np.subtract(one, other), axis=0).mean()
