"""Use the napari panel as a person would."""

import time

import numpy as np
import scans
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

PATIENCE = 300  # seconds: the first solve may have to compile


def open_panel(viewer):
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


def press(panel, button):
    button.native.click()
    settle(panel)


def run(panel):
    """Press Run, and return the film, paused."""
    before = panel.session.outcome
    press(panel, panel.runner.run_button)
    assert panel.session.outcome is not before, panel.message.text()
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


def slices():
    """The earlier and the later scan, as arrays."""
    return [scans.array(image) for image in reversed(scans.slice_pair())]


def volumes():
    pair = scans.pair(scans.grid((28, 24, 20), (2.0, 2.5, 3.0)))
    return [scans.array(image) for image in reversed(pair)]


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
