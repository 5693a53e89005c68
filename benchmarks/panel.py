"""How the napari panel answers: stalls of the window, Cancel, the time from click to result, and
the steps of a reading.

    python benchmarks/panel.py [slice] [large] [volume] [reading]

Without a display, run it under xvfb-run.
Each figure is the median of the repeats, except the stall, which is the longest in any of them.
"""

import itertools
import os
import sys
import time
from collections.abc import Callable
from statistics import median

os.environ["NAPARI_CONFIG"] = ""  # neither read nor write the user's own settings

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QApplication
from scipy import ndimage

import napari_stmorph
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.panel import Panel
from napari_stmorph.samples.head import mr_pair
from napari_stmorph.samples.volume import head_pair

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


def click_to_result(panel: Panel) -> tuple[float, float, float]:
    """Seconds to the result; the longest stall while solving; and the one that shows it."""
    shown: list[float] = []
    note = panel.session.presented.connect(lambda: shown.append(time.perf_counter()))
    start = time.perf_counter()
    panel.runner.run_button.native.click()
    click = time.perf_counter() - start
    *solving, showing = wait(lambda: shown)
    panel.session.presented.disconnect(note)
    rest(panel)
    return shown[0] - start, max([click, *solving]), showing


def cancel_to_result(panel: Panel, fraction: float) -> float:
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
    click_to_result(panel)  # loads the kernels
    bare, first, again, cancels = [], [], [], []
    for repeat in range(REPEATS):
        bare.append(seconds_of(lambda: napari_stmorph.register(later, earlier)))
        for layer in list(panel.session.shown.by_role.values()):
            viewer.layers.remove(layer)
        rest(panel)
        first.append(click_to_result(panel))
        again.append(click_to_result(panel))
        cancels.append(cancel_to_result(panel, (repeat + 0.5) / REPEATS))
    print(f"{name} {later.shape}: register {median(bare):.2f} s")
    for label, runs in (("a new result", first), ("a replaced result", again)):
        seconds, stalls, showing = zip(*runs, strict=True)
        print(
            f"  {label}: {median(seconds):.2f} s from the click "
            f"(allowed {1.5 * median(bare) + 0.3:.2f}), longest stall while solving "
            f"{1000 * max(stalls):.0f} ms, showing it {1000 * median(showing):.0f} ms"
        )
    print(f"  from Cancel to the result: {', '.join(f'{each:.2f}' for each in cancels)} s")
    panel.view_bar.show_layout(Layout.FILM)
    panel.views.play(False)
    steps = [seconds_of(lambda at=at: viewer.dims.set_current_step(0, at)) for at in range(5, 15)]
    print(f"  a jump to a frame not yet made: {1000 * median(steps):.0f} ms")


def drawn(panel: Panel, action: Callable[[], object]) -> tuple[float, float]:
    """Seconds, and seconds of this process's CPU time, until the canvas has drawn an action."""
    canvas, frames = panel.native.window().centralWidget().findChild(QOpenGLWidget), []
    rest(panel)
    note = canvas.frameSwapped.connect(lambda: frames.append(None))
    start = time.perf_counter(), time.process_time()
    action()
    canvas.update()
    while not frames:
        QApplication.processEvents()
    end = time.perf_counter(), time.process_time()
    canvas.disconnect(note)
    return end[0] - start[0], end[1] - start[1]


def paint(panel: Panel) -> None:
    """Widen the outline in hand by a voxel."""
    reader = panel.lesions.reader
    outlines = reader.lesions[reader.current].outlines
    visit = int(outlines[1].present)
    reader.repaint(visit, lambda mask: mask | np.roll(mask, 1, axis=-1))


def add_by_dragging(panel: Panel, number: int) -> float:
    """Remove a lesion, and add it again along its long axis."""
    reader, done = panel.lesions.reader, []
    reader.go_to(number)
    visit = int(reader.lesions[number].outlines[1].present)
    ends = reader.long_axis(visit).ends
    reader.remove()
    rest(panel)
    start = time.perf_counter()
    reader.add(ends, visit, then=lambda: done.append(None))
    wait(lambda: done or panel.session.jobs.idle)
    assert done, panel.message.text()
    return time.perf_counter() - start


def read(viewer: napari.Viewer, panel: Panel) -> None:
    """Side by side, on the simulated head at the size of a clinical FLAIR."""
    later, earlier, spacing = head_pair()
    zoom = np.divide((48, 320, 320), later.shape)
    viewer.layers.clear()
    for scan in (earlier, later):
        viewer.add_image(ndimage.zoom(scan, zoom, order=1), scale=spacing / zoom, units="mm")
    click_to_result(panel)
    page, positions = panel.lesions, itertools.cycle((4, -4))
    print(f"reading {viewer.layers[0].data.shape}: {len(page.table.numbers)} lesions")
    actions = {
        "to the next lesion (allowed 200 ms)": page.step,
        "a verdict, and on to the next": page.accept,
        "a flick": panel.view_bar.flick,
        "a stroke of the brush": lambda: paint(panel),
        "a move of the sensitivity": lambda: panel.findings.sensitivity.setValue(next(positions)),
    }
    for name, action in actions.items():
        seconds, cpu = zip(*(drawn(panel, action) for _ in range(3 * REPEATS)), strict=True)
        print(
            f"  {name}: {1000 * median(seconds):.0f} ms, at most {1000 * max(seconds):.0f} ms "
            f"(CPU time {1000 * median(cpu):.0f} ms)"
        )
    seconds = [add_by_dragging(panel, number) for number in page.table.numbers]
    print(f"  from a drag to the lesion's outlines (allowed 1 s): at most {max(seconds):.2f} s")
    page.reader.review.reset()  # or the next case would ask about these corrections


if __name__ == "__main__":
    window = napari.Viewer()
    _, docked = window.window.add_plugin_dock_widget("napari-stmorph")
    window.window.resize(1366, 700)
    for case in sys.argv[1:] or [*CASES, "reading"]:
        if case == "reading":
            read(window, docked)
        else:
            measure(window, docked, case)
    window.close()
