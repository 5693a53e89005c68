"""Register the intervals of a series, side by side where memory allows, under one progress."""

import dataclasses
import math
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numba

from napari_stmorph.inputs.limits import BYTES_PER_VOXEL, memory_limit
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.model.outer import Step
from napari_stmorph.result.result import Result

FEWEST_VOXELS = 200_000  # smaller searches spend their time in Python, which threads cannot share
MOST_BYTES = 2_000_000_000  # for all the searches that run at once
SEARCH_BYTES = 300_000_000  # what one needs besides its voxels

Report = Callable[[Step], object]
Solve = Callable[[int, Report], Result]


class Watch:
    """Passes on each interval's steps as those of the whole series. Once stopped, it stays so."""

    def __init__(self, progress: Report | None, intervals: Sequence[int]) -> None:
        self._progress, self.stopped = progress, False
        self._fractions = dict.fromkeys(intervals, 0.0)

    def report(self, interval: int, step: Step) -> None:
        self._fractions[interval] = step.fraction
        if self._progress and not self.stopped:
            fraction = sum(self._fractions.values()) / len(self._fractions)
            try:
                self._progress(dataclasses.replace(step, fraction=fraction))
            except StopIteration:
                self.stopped = True

    def finish(self, interval: int) -> None:
        self._fractions[interval] = 1.0

    def heeding(self, report: Report) -> Report:
        """What a search calls: it reports, and then stops the search if the series is stopped."""

        def heed(step: Step) -> None:
            report(step)
            if self.stopped:
                raise StopIteration

        return heed


def room_for(visits: Sequence[Visit]) -> int:
    """How many searches may run at once."""
    voxels = max(math.prod(visit.shape) * len(visit.sequences) for visit in visits)
    if voxels < FEWEST_VOXELS:
        return 1
    spare = min(MOST_BYTES, (memory_limit()[0] or math.inf) / 4)
    fitting = int(spare // (SEARCH_BYTES + BYTES_PER_VOXEL * voxels))
    return max(1, min(fitting, numba.get_num_threads()))


def one_by_one(solve: Solve, interval: int, watch: Watch) -> Result:
    return solve(interval, watch.heeding(lambda step: watch.report(interval, step)))


def side_by_side(solve: Solve, intervals: Sequence[int], watch: Watch, count: int) -> list[Result]:
    """Run `count` searches at once. The caller's thread reports their steps, as Qt needs."""
    if count == 1 or len(intervals) < 2:
        return [one_by_one(solve, interval, watch) for interval in intervals]
    events: queue.SimpleQueue[tuple[int, Step] | Future[Result]] = queue.SimpleQueue()
    threads = numba.get_num_threads()

    def run(interval: int) -> Result:
        numba.set_num_threads(threads)  # each thread has a setting of its own
        return solve(interval, watch.heeding(lambda step: events.put((interval, step))))

    with ThreadPoolExecutor(count, thread_name_prefix="stmorph-interval") as pool:
        futures = [pool.submit(run, interval) for interval in intervals]
        for future in futures:
            future.add_done_callback(events.put)
        try:
            for _ in futures:
                while not isinstance(event := events.get(), Future):
                    watch.report(*event)
                event.result()
        except BaseException:  # such as Ctrl-C: running searches end at their next step
            watch.stopped = True
            pool.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]
