"""The record of a search, which the caller can watch and stop."""

from collections.abc import Callable
from dataclasses import replace

from napari_stmorph.model.outer import Energy, Step


class Progress:
    """Turns the iterations of each level into `Step`s. `expected` is the work of all levels."""

    def __init__(self, listener: Callable[[Step], object] | None) -> None:
        self._listener = listener
        self._level, self._done = -1, 0.0
        self.expected = 0.0
        self.history: list[Step] = []
        self.stopped = False

    def begin_level(self, work: float, iterations: int) -> Callable[[int, Energy], bool]:
        """Return the function that hears of this level's iterations, and says whether to go on."""
        before = self._done
        self._level, self._done = self._level + 1, before + work

        def keep_going(iteration: int, energy: Energy) -> bool:
            done = (before + work * iteration / (iterations + 1)) / self.expected
            shown = self.history[-1].fraction if self.history else 0.0
            self._report(Step(self._level, iteration, min(max(done, shown), 0.99), energy))
            return not self.stopped

        return keep_going

    def expect(self, work: float) -> None:
        """Say how much work is still to come."""
        self.expected = self._done + work

    def expect_more(self, work: float) -> None:
        self.expected += work

    def finish(self, energy: Energy | None) -> None:
        """Report the end: with an `energy` of its own, as one more level."""
        last = self.history[-1]
        again = replace(last, iteration=last.iteration + 1, fraction=1.0)
        self._report(again if energy is None else Step(last.level + 1, 0, 1.0, energy))

    def _report(self, step: Step) -> None:
        self.history.append(step)
        if self._listener is not None:
            try:
                self._listener(step)
            except StopIteration:
                self.stopped = True
