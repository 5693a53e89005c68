"""Sum the progress of several parts of a job, which may run side by side."""

import threading
from collections.abc import Callable, Mapping

Progress = Callable[[float], object]  # takes the fraction that is done, from 0 to 1


def unwatched(fraction: float) -> None:
    """The progress of a job that nobody is watching."""


def divided(progress: Progress, weights: Mapping[str, float]) -> dict[str, Progress]:
    """A callback for each part. `progress` hears of the whole, one call at a time."""
    done, lock, total = dict.fromkeys(weights, 0.0), threading.Lock(), sum(weights.values())

    def callback_of(part: str) -> Progress:
        def report(fraction: float) -> None:
            with lock:
                done[part] = max(done[part], min(fraction, 1.0) * weights[part])
                progress(sum(done.values()) / total)

        return report

    return {part: callback_of(part) for part in weights}
