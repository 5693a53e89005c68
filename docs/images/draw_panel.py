"""Make panel.png and film.gif, beside this file, from simulated heads.

python docs/images/draw_panel.py    # without a display, under xvfb-run
"""

import os
import tempfile
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's default look, whatever the user's own settings

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_stmorph
from napari_stmorph.io.film import write_gif
from napari_stmorph.plugin.panel import Panel
from napari_stmorph.samples.patient import write_patient

HERE = Path(__file__).parent
SIZE = 224
GIF_FRAMES, GIF_GREYS = 12, 32


def head(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Scalp, skull, folded cortex, white matter and ventricles, at places from -1 to 1."""

    def inside(depth: np.ndarray) -> np.ndarray:
        return 0.5 + 0.5 * np.tanh(depth / 0.012)

    radius, angle = np.hypot(y / 0.9, x / (0.74 + 0.04 * y)), np.arctan2(np.abs(x), y)
    folds = np.cos(21 * angle + 2 * np.sin(5 * angle) + 9 * radius * np.sin(3 * angle + x))
    sulci = (0.5 + 0.5 * folds) ** 3
    ventricle = np.hypot((y + 0.02) / 0.3, (np.abs(x) - 0.07 - 0.9 * y**2) / 0.055)
    layers = [
        (1 - radius, 150),
        (0.95 - radius, 25),
        (np.minimum(0.88 - 0.16 * sulci**4 - radius, np.abs(x) - 0.004), 115),
        (np.minimum(0.81 - 0.24 * sulci - radius, np.abs(x) - 0.25 * (np.abs(y) - 0.35)), 185),
        (0.06 * (1 - ventricle), 35),
    ]
    picture = np.zeros_like(radius)
    for depth, grey in layers:
        picture += inside(depth) * (grey - picture)
    return picture


def visits() -> list[np.ndarray]:
    """By the second, the ventricles have widened and a bright lesion has appeared."""
    y, x = np.mgrid[-1 : 1 : SIZE * 1j, -1 : 1 : SIZE * 1j]
    swelling = np.exp(-((y / 0.45) ** 2) - (x / 0.3) ** 2)
    later = head(y * (1 - 0.1 * swelling), x * (1 - 0.36 * swelling))
    later += (250 - later) * ndimage.gaussian_filter(1.0 * (np.hypot(y + 0.36, x - 0.3) < 0.065), 1)
    return list(
        np.stack([head(y, x), later]) + np.random.default_rng(0).normal(0, 1.5, (2, *y.shape))
    )


def settle(panel: Panel) -> None:
    quiet_turns = 0
    while quiet_turns < 50:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # as an event loop would
        time.sleep(0.01)
        quiet_turns = quiet_turns + 1 if panel.session.jobs.idle else 0


def draw_panel() -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1600, 860)
    with tempfile.TemporaryDirectory() as folder:
        (patient := Path(folder, "simulated")).mkdir()
        write_patient(patient)
        viewer.open(patient, plugin="napari-stmorph")
    _, panel = viewer.window.add_plugin_dock_widget("napari-stmorph")
    settle(panel)
    panel.runner.run()
    settle(panel)
    reader = panel.lesions.reader
    reader.judge("accepted")
    reader.switch_target()
    panel.message.say("For research only. This patient is simulated.", "note")
    settle(panel)
    window = viewer.screenshot(canvas_only=False, flash=False)
    Image.fromarray(window).convert("RGB").save(HERE / "panel.png", optimize=True)
    viewer.close()


def draw_film() -> None:
    earlier, later = visits()
    result, times = napari_stmorph.register(later, earlier), np.linspace(0, 1, GIF_FRAMES)
    film = np.concatenate([result.frames(times, part) for part in ("both", "motion", "change")], 2)
    step = 256 // GIF_GREYS
    levels = (film.clip(0, 255) // step * step).astype(np.uint8)
    write_gif([Image.fromarray(frame) for frame in levels], HERE / "film.gif")


if __name__ == "__main__":
    draw_panel()
    draw_film()
