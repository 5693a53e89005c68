"""One real napari window for all of these tests. pytest-xvfb gives it a display on Linux."""

import os

os.environ["NAPARI_CONFIG"] = ""  # neither read nor write the user's own settings

import gc
import threading

import napari
import pytest
from window import close_panel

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
def hold(monkeypatch):
    """Holds every solve at its third step, until `release` is set."""

    class Hold:
        reached, release = threading.Event(), threading.Event()

    report = Job.report

    def held(job, step):
        if len(job.steps) == 2:
            Hold.reached.set()
            assert Hold.release.wait(60)
        report(job, step)

    monkeypatch.setattr(Job, "report", held)
    yield Hold
    Hold.release.set()
