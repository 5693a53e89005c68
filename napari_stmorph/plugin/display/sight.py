"""What the panes show of an outcome: which visits, in which sequence, and lined up on what."""

import functools
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from napari_stmorph.plugin.display.framing import Framing
from napari_stmorph.plugin.runs.outcomes import Outcome

EARLIER, LATER, CHANGE = "earlier pane", "later pane", "change pane"
BETWEEN = tuple(f"between {number} pane" for number in range(1, 7))
PANE_ROLES = (EARLIER, *BETWEEN, LATER, CHANGE)  # in reading order


class Content(Enum):
    SCAN = auto()
    WARPED = auto()  # the visit before, through the flow
    CHANGE = auto()  # since the visit before


@dataclass(frozen=True)
class Pane:
    """`visit` is the one on whose voxels it lies."""

    role: str
    visit: int
    content: Content
    sequence: str
    caption: str


@dataclass(frozen=True, eq=False)
class Sight:
    """`anchors` holds an index of each visit. They all lie at one spot of the panes."""

    outcome: Outcome
    earlier: int
    later: int
    sequence: str
    anchors: tuple[np.ndarray, ...]
    between: bool = False
    warped: bool = False
    flicked: bool = False

    @classmethod
    def of(cls, outcome: Outcome) -> "Sight":
        """From the first visit to the last, with those between them if there are panes for all."""
        middle = np.array(outcome.last_scan.shape) // 2
        anchors = tuple(index.round() for index in outcome.everywhere(middle, outcome.last))
        between = outcome.last <= len(BETWEEN) + 1
        return cls(outcome, 0, outcome.last, outcome.sequences[0], anchors, between)

    @property
    def visits(self) -> list[int]:
        """Those with a pane, undeformed."""
        if self.warped:
            return [self.later]
        count = min(self.later - self.earlier + 1, 2 + len(BETWEEN) * self.between)
        return np.linspace(self.earlier, self.later, count).round().astype(int).tolist()

    def panes(self) -> list[Pane]:
        """In reading order."""
        *before, later = self.visits
        roles = zip((EARLIER, *BETWEEN), before, strict=False)
        panes = [self._scan(role, visit) for role, visit in roles] or [self._warped(EARLIER)]
        if self.flicked:
            panes.append(self._scan(LATER, before[-1]) if before else self._warped(LATER))
        else:
            panes.append(self._scan(LATER, later))
        return [*panes, self._change()] if self.outcome.is_comparable(later) else panes

    @functools.cached_property
    def framings(self) -> list[Framing]:
        """Of every visit. The last lies at the outcome's place."""
        outcome, place = self.outcome, self.outcome.place
        spot, spacing = place.world(place.full_index(self.anchors[-1])), outcome.visits[-1].spacing
        return [
            Framing.of(place, visit.shape, steps, spacing).shifted(anchor, spot)
            for visit, steps, anchor in zip(
                outcome.visits, outcome.steps, self.anchors, strict=True
            )
        ]

    @functools.cached_property
    def offsets(self) -> list[np.ndarray]:
        """For each visit: how many voxels its anchor lies from the match of the later one's."""
        matches = self.outcome.everywhere(self.anchors[self.later], self.later)
        return [np.trunc(one - other) for one, other in zip(self.anchors, matches, strict=True)]

    def _scan(self, role: str, visit: int) -> Pane:
        sequence, named = self._sequence_of(visit)
        return Pane(role, visit, Content.SCAN, sequence, title_of(self.outcome, visit) + named)

    def _warped(self, role: str) -> Pane:
        sequence, named = self._sequence_of(self.later - 1, self.later)
        caption = f"{title_of(self.outcome, self.later - 1)}{named}, warped"
        return Pane(role, self.later, Content.WARPED, sequence, caption)

    def _change(self) -> Pane:
        sequence, named = self._sequence_of(self.later - 1, self.later)
        interval = f", visit {self.later} to {self.later + 1}" * (self.outcome.last > 1)
        return Pane(CHANGE, self.later, Content.CHANGE, sequence, f"Change{interval}{named}")

    def _sequence_of(self, *visits: int) -> tuple[str, str]:
        """The chosen one, or the leading one if a visit lacks that; and the end of a caption."""
        leading, *others = self.outcome.sequences
        if all(self.sequence in self.outcome.visits[visit].sequences for visit in visits):
            return self.sequence, f" · {self.sequence}" * bool(others)
        return leading, f" · {leading} (no {self.sequence})"


def title_of(outcome: Outcome, visit: int) -> str:
    title = f"Visit {visit + 1}" if outcome.last > 1 else ("Earlier", "Later")[visit]
    scanned = outcome.visits[visit]
    return f"{title}, day {scanned.time:.0f}" if scanned.in_days else title
