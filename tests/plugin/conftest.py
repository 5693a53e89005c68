"""One real napari window for all of these tests. pytest-xvfb gives it a display on Linux."""

import os

os.environ["NAPARI_CONFIG"] = ""  # neither read nor write the user's own settings

import gc
import threading

import napari
import pytest
from napari.components import ViewerModel
from npe2 import PluginManager
from qtpy.QtWidgets import QFileDialog, QMessageBox
from window import WINDOWLESS, close_panel

from napari_stmorph.plugin.runs.jobs import Job


@pytest.fixture(scope="package")
def window(qapp):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 700)  # what a screen of 1366 x 768 leaves
    gc.freeze()  # napari collects garbage whenever a layer is removed
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window):
    yield window
    window.layers.clear()
    close_panel(window)
    window.dims.ndisplay = 2


@pytest.fixture
def model(qapp):
    """A viewer without a canvas, which would take most of a test's time."""
    PluginManager.instance().discover()  # napari does so only when a window first opens
    yield ViewerModel()
    while WINDOWLESS:
        panel = WINDOWLESS.pop()
        panel.views.play(False)
        panel.session.close()


@pytest.fixture
def choose(monkeypatch):
    """Answer the next file dialog."""

    def answer(path, kind="Any (*.gif)"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), kind))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return answer


@pytest.fixture(autouse=True)
def answers(monkeypatch):
    """The buttons to press in the coming questions. A question with no answer fails the test."""
    waiting, unexpected = [], []

    def answer(*question):
        if not waiting:
            unexpected.append(question[2])
        return getattr(QMessageBox.StandardButton, waiting.pop(0) if waiting else "Discard")

    monkeypatch.setattr(QMessageBox, "question", answer)
    yield waiting
    assert not waiting
    assert not unexpected


@pytest.fixture
def hold(monkeypatch):
    """Holds every solve at its third step, until `release` is set."""

    class Hold:
        reached, release = threading.Event(), threading.Event()

    report = Job.report

    def held(job, step, share):
        if len(job.steps) == 2:
            Hold.reached.set()
            assert Hold.release.wait(60)
        report(job, step, share)

    monkeypatch.setattr(Job, "report", held)
    yield Hold
    Hold.release.set()
