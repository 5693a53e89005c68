"""Use the napari panel as a person would."""

import time

import numpy as np
import scans
from qtpy.QtCore import QEvent, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.sight import PANE_ROLES
from napari_stmorph.plugin.layers.lookup import noted
from napari_stmorph.plugin.panel import Panel
from napari_stmorph.plugin.reviewing.tools import Spot

PATIENCE = 300  # seconds: the first solve may have to compile
LESIONS = ((18, 11, 19), (10, 19, 11))
TUMOUR, NODULE = (15, 12, 12), (15, 22, 20)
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


def type_key(panel, name, modifier="No"):
    """With the focus where a run leaves it."""
    held = getattr(Qt.KeyboardModifier, f"{modifier}Modifier")
    QTest.keyClick(panel.listed.table, getattr(Qt.Key, f"Key_{name}"), held)
    settle(panel)


def gesture(panel, visit, *path):
    """Press at the first of these indices in an axial slice, move through the rest, and let go."""
    tools = panel.lesions.tools
    spots = [Spot(visit, np.array(at, float), (int(at[0]), None, None), 0.25) for at in path]
    if tools.press(spots[0]):
        for spot in spots:
            tools.move(spot)
        tools.release()
    else:
        tools.click(spots[0])
    settle(panel)


def use(panel, tool, visit, *path):
    if panel.lesions.tools.tool != tool:
        press(panel, panel.lesions.tool_buttons[tool])
    gesture(panel, visit, *path)


def lesion_at(panel, index, visit=-1):
    reader = panel.lesions.reader
    return reader.lesions[reader.lesion_at(visit, np.array(index))]


def cells_of(page, number):
    table = page.table
    row = table.numbers.index(number)
    return [table.item(row, column).text() for column in range(table.columnCount())]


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
    """Volumes of 2 mm voxels. The later has a new bright lesion and a dark one, at `LESIONS`."""
    texture = scans.array(scans.earlier(scans.grid((32, 32, 28), (2.0, 2.0, 2.0))))
    earlier = ball((13.5, 15.5, 15.5), 13) * (400 + 0.15 * texture)
    later = earlier + 400 * ball(LESIONS[0], 2.8) - 350 * ball(LESIONS[1], 2.8)
    noise = np.random.default_rng(0).normal(0, 4, (2, *later.shape))
    return list((noise + np.array([earlier, later])).astype(np.float32))


def ball(centre, radius):
    return radius > np.linalg.norm(np.indices((28, 32, 32)).T - centre, axis=-1).T


def with_tumour(radii=(2.6, 4.2)):
    """Visits in 2 mm voxels, with a bright `TUMOUR` of each radius and a `NODULE` that stays."""
    anatomy = 0.4 * scans.array(scans.earlier(scans.grid((32, 32, 28), (2.0, 2.0, 2.0))))
    noise = np.random.default_rng(0).normal(0, 4, (len(radii), *anatomy.shape))
    return [
        (np.where(ball(TUMOUR, radius) | ball(NODULE, 2.6), 900, anatomy) + extra).astype("f4")
        for radius, extra in zip(radii, noise, strict=True)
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
