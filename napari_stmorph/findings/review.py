"""The reader's verdicts and outlines, kept apart from what the detector proposed.

The detector runs once, and numbers every candidate. Sensitivity and `within` only choose among
them, so a finding keeps its number whatever is shown beside it.
"""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

VERDICTS = ("unreviewed", "accepted", "rejected")
HIGHEST_LABEL = 2**30  # leaves room in int32 for the candidates that give way to a reader's label
SUREST = 99  # log odds: keeps a score finite
POWER = 3  # twice the sensitivity lets in findings at an eighth of the odds


@dataclass(frozen=True, eq=False)
class Candidate:
    """A region that may have changed. It is a finding once sensitivity times its score reaches 1.

    `pixels` are rising flat indices. `score` allows for how often such a place misleads, and
    `score_within` does not, since the reader has then said where to look. `chance` is that
    of its being real, and is NaN if it was saved before findings had one.
    """

    pixels: np.ndarray
    score: float
    score_within: float
    chance: float = math.nan

    @classmethod
    def of(
        cls, pixels: np.ndarray, log_odds: float, log_odds_within: float, optimism: float = 0
    ) -> "Candidate":
        score, within = np.exp(
            np.clip([log_odds, log_odds_within], -SUREST, SUREST) / POWER
        ).tolist()
        return cls(pixels, score, within, 1 / (1 + score**-POWER * math.exp(min(optimism, SUREST))))


@dataclass(frozen=True, eq=False)
class Mark:
    """A finding as the reader left it. One that was erased has no pixels."""

    pixels: np.ndarray
    verdict: str = "unreviewed"
    repainted: bool = False


@dataclass(frozen=True, eq=False)
class Review:
    """The candidates and the reader's marks, by label. Each method returns a new review.

    `model` names the judge of the candidates. It is empty if they were saved without one.
    """

    candidates: Mapping[int, Candidate]
    marks: Mapping[int, Mark] = field(default_factory=dict)
    sensitivity: float = 1.0
    within: np.ndarray | None = None
    model: str = ""

    def shown(self) -> dict[int, Mark]:
        """The findings, by rising label. One that the reader has marked always stays."""
        shown = {label: mark for label, mark in self.marks.items() if mark.pixels.size}
        for label, candidate in self.candidates.items():
            if label not in self.marks and (pixels := self._offered(candidate)).size:
                free = self._unpainted(pixels)
                if 2 * free.size > pixels.size:
                    shown[label] = Mark(free)
        return dict(sorted(shown.items()))

    def looking(self, sensitivity: Any = None, within: np.ndarray | None = None) -> "Review":
        """With another sensitivity or mask. None keeps the present one."""
        review = self
        if sensitivity is not None:
            review = replace(review, sensitivity=checked_sensitivity(sensitivity))
        if within is not None:
            review = replace(review, within=None if within.all() else within)
        return review

    def judged(self, verdicts: Mapping[int, str]) -> "Review":
        if not isinstance(verdicts, Mapping):
            raise TypeError(
                f"verdicts must map labels to verdicts, such as {{1: 'accepted'}}, "
                f"not {verdicts!r}."
            )
        shown, marks = self.shown(), dict(self.marks)
        for label, verdict in verdicts.items():
            if verdict not in VERDICTS:
                raise ValueError(
                    f"A verdict must be 'accepted', 'rejected' or 'unreviewed', not {verdict!r}."
                )
            mark = shown.get(label) or self._hidden(label)
            marks[int(label)] = replace(mark, verdict=str(verdict))
            if verdict == "unreviewed" and not mark.repainted:
                del marks[int(label)]
        return replace(self, marks=marks)

    def repainted(self, outlines: Mapping[int, np.ndarray]) -> "Review":
        """With these pixels for each label, in place of all that is shown."""
        if any(not 0 < label <= HIGHEST_LABEL for label in outlines):
            raise ValueError(f"outlines must hold labels from 1 to {HIGHEST_LABEL}, and 0.")
        shown, marks, candidates = self.shown(), dict(self.marks), dict(self.candidates)
        nothing = np.empty(0, np.intp)
        for label in sorted({*shown, *outlines}):
            pixels, before = outlines.get(label, nothing), shown.get(label, Mark(nothing))
            if not np.array_equal(pixels, before.pixels):
                marks[label] = Mark(pixels, before.verdict, repainted=True)
            # The reader cannot know the numbers of hidden candidates, so those give way.
            is_hidden = label in candidates and label not in shown and label not in self.marks
            if is_hidden and not np.isin(pixels, candidates[label].pixels).any():
                candidates[max(*candidates, *marks, *outlines) + 1] = candidates.pop(label)
        return replace(self, candidates=candidates, marks=marks)

    def proposed(self, found: Iterable[Candidate], model: str) -> "Review":
        """With another judge's candidates, in order. What the reader marked keeps its place."""
        candidates = {k: self.candidates[k] for k in self.marks if k in self.candidates}
        marked = [each.pixels for each in candidates.values()]
        marked += [each.pixels for each in self.marks.values()]
        taken = np.concatenate([np.empty(0, np.intp), *marked])
        labels = (label for label in itertools.count(1) if label not in self.marks)
        for candidate in found:
            free = candidate.pixels[~np.isin(candidate.pixels, taken)]
            if 2 * free.size > candidate.pixels.size:
                candidates[next(labels)] = replace(candidate, pixels=free)
        return replace(self, candidates=candidates, model=model)

    def chance(self, label: int) -> float:
        """NaN for a finding that the reader added."""
        return self.candidates[label].chance if label in self.candidates else math.nan

    def _offered(self, candidate: Candidate) -> np.ndarray:
        pixels, score = candidate.pixels, candidate.score
        if self.within is not None:
            pixels = pixels[self.within.ravel()[pixels]]
            # Evidence grows as the root of the number of pixels behind it.
            score = candidate.score_within * math.sqrt(pixels.size / candidate.pixels.size)
        return pixels if score * self.sensitivity >= 1 else pixels[:0]

    def _unpainted(self, pixels: np.ndarray) -> np.ndarray:
        for mark in self.marks.values():
            if mark.repainted and mark.pixels.size:
                places = np.searchsorted(mark.pixels, pixels).clip(max=mark.pixels.size - 1)
                pixels = pixels[mark.pixels[places] != pixels]
        return pixels

    def _hidden(self, label: int) -> Mark:
        """A candidate that another sensitivity or mask would show."""
        if label in self.candidates and label not in self.marks:
            pixels = self._unpainted(self.candidates[label].pixels)
            if pixels.size:
                return Mark(pixels)
        raise ValueError(f"There is no finding {label!r}. Use a label from the table of findings.")


def checked_sensitivity(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"sensitivity must be a number, 1 by default, not {value!r}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"sensitivity must be a positive number, 1 by default, not {value}.")
    return float(value)
