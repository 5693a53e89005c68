"""How the napari panel answers: stalls of the window, Cancel, and the time from click to film.

    python benchmarks/panel.py [slice] [large] [volume]    # without a display, under xvfb-run

Each figure is the median of the repeats, except the stall, which is the longest in any of them.
"""

import os
import sys
import time
from collections.abc import Callable
from statistics import median

os.environ["NAPARI_CONFIG"] = ""  # neither read nor write the user's own settings

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from scipy import ndimage

import napari_stmorph
from napari_stmorph.plugin.panel import Panel
from napari_stmorph.samples.head import mr_pair

REPEATS = 3


def textured_pair(shape: tuple[int, ...]) -> list[np.ndarray]:
    earlier = ndimage.gaussian_filter(np.random.default_rng(0).random(shape, np.float32), 2)
    points = np.indices(shape, np.float32)
    return [earlier, ndimage.map_coordinates(earlier, points + 2 * np.sin(points[::-1] / 20))]


CASES: dict[str, Callable[[], list[np.ndarray]]] = {
    "slice": lambda: list(mr_pair()[1::-1]),
    "large": lambda: [ndimage.zoom(scan, 4, order=1) for scan in mr_pair()[1::-1]],
    "volume": lambda: textured_pair((80, 96, 112)),
}


def wait(condition: Callable[[], object]) -> list[float]:
    """Run the event loop until `condition` holds. Return the gaps between its turns."""
    loop, timer, beats = QEventLoop(), QTimer(interval=5), [time.perf_counter()]

    def beat() -> None:
        beats.append(time.perf_counter())
        if condition():
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(beat)
    timer.start()
    loop.exec()
    timer.stop()
    return np.diff(beats).tolist()


def rest(panel: Panel) -> None:
    panel.views.play(False)
    until = time.perf_counter() + 0.3
    wait(lambda: panel.session.jobs.idle and time.perf_counter() > until)


def click_to_film(panel: Panel) -> tuple[float, float, float]:
    """Seconds to the film; the longest stall while solving; and the one that shows the film."""
    shown: list[float] = []
    note = panel.session.presented.connect(lambda: shown.append(time.perf_counter()))
    start = time.perf_counter()
    panel.runner.run_button.native.click()
    click = time.perf_counter() - start
    *solving, showing = wait(lambda: shown)
    panel.session.presented.disconnect(note)
    rest(panel)
    return shown[0] - start, max([click, *solving]), showing


def cancel_to_film(panel: Panel, fraction: float) -> float:
    panel.runner.run_button.native.click()
    job = panel.runner.job
    wait(lambda: job.future.done() or (job.steps and job.steps[-1].fraction >= fraction))
    start = time.perf_counter()
    panel.runner.cancel_button.native.click()
    wait(lambda: not panel.runner.running)
    seconds = time.perf_counter() - start
    rest(panel)
    return seconds


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(viewer: napari.Viewer, panel: Panel, name: str) -> None:
    earlier, later = CASES[name]()
    viewer.layers.clear()
    for scan in (earlier, later):
        viewer.add_image(scan)
    panel.scans.whole.value = True
    click_to_film(panel)  # loads the kernels
    bare, first, again, cancels = [], [], [], []
    for repeat in range(REPEATS):
        bare.append(seconds_of(lambda: napari_stmorph.register(later, earlier)))
        viewer.layers.remove("film")
        rest(panel)
        first.append(click_to_film(panel))
        again.append(click_to_film(panel))
        cancels.append(cancel_to_film(panel, (repeat + 0.5) / REPEATS))
    print(f"{name} {later.shape}: register {median(bare):.2f} s")
    for label, runs in (("a new film", first), ("a replaced film", again)):
        seconds, stalls, showing = zip(*runs, strict=True)
        print(
            f"  {label}: {median(seconds):.2f} s from the click "
            f"(allowed {1.5 * median(bare) + 0.3:.2f}), longest stall while solving "
            f"{1000 * max(stalls):.0f} ms, showing it {1000 * median(showing):.0f} ms"
        )
    print(f"  from Cancel to the film: {', '.join(f'{each:.2f}' for each in cancels)} s")
    steps = [seconds_of(lambda at=at: viewer.dims.set_current_step(0, at)) for at in range(5, 15)]
    print(f"  a jump to a frame not yet made: {1000 * median(steps):.0f} ms")


if __name__ == "__main__":
    window = napari.Viewer()
    _, docked = window.window.add_plugin_dock_widget("napari-stmorph")
    for case in sys.argv[1:] or CASES:
        measure(window, docked, case)
    window.close()
