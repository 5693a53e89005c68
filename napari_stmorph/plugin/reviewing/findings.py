"""The findings of the interval that ends in the later pane: the evidence behind the lesions."""

from typing import Any

import numpy as np
from psygnal import Signal

from napari_stmorph.aligned.boxes import pixels_by_label
from napari_stmorph.findings.table import Findings
from napari_stmorph.plugin.display.marks import VERDICT_COLOURS, Mark, cropped
from napari_stmorph.plugin.reviewing.navigation import close_in
from napari_stmorph.plugin.session import Session


class FindingReader:
    """The result itself holds every correction, so each export has them."""

    changed = Signal()  # the table, or the finding in hand
    corrected = Signal()
    arrived = Signal()  # the view has moved to a finding

    def __init__(self, session: Session) -> None:
        self._session = session
        self.findings: Findings | None = None
        self.current: int | None = None
        self.visit = 0
        self._regions: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        session.presented.connect(self.load)
        session.looked.connect(self._follow_sight)
        session.waiting_changed.connect(lambda: self.changed.emit())

    @property
    def verdicts(self) -> dict[int, str]:
        if self.findings is None:
            return {}
        table = self.findings.table
        return dict(zip(map(int, table["label"]), map(str, table["verdict"]), strict=True))

    @property
    def is_open(self) -> bool:
        """Whether corrections are taken now."""
        return self.findings is not None and self._session.awaited is None

    def load(self) -> None:
        sight, self.current = self._session.sight, None
        self.visit = sight.later if sight else 0
        has_findings = sight is not None and sight.outcome.is_comparable(self.visit)
        self._show(
            sight.outcome.pairs[self.visit - 1].findings() if sight and has_findings else None
        )

    def correct(self, **corrections: Any) -> None:
        """Pass keywords to `Result.review`."""
        if self.is_open and (outcome := self._session.outcome):
            with self._session.explaining():
                self._show(outcome.pairs[self.visit - 1].review(**corrections))
                self.corrected.emit()

    def judge(self, verdict: str) -> None:
        if self.current is not None:
            self.correct(verdicts={self.current: verdict})

    def go_to(self, label: int, zoom: bool = True) -> None:
        if label in self._regions:
            self.current = label
            close_in(self._session, {self.visit: self.marks(self.visit, [label])[0]}, zoom)
            self.arrived.emit()
            self.changed.emit()

    def marks(self, visit: int, labels: list[int]) -> list[Mark]:
        """Findings lie on the later visit. On the others they only show the place."""
        verdicts = self.verdicts
        return [
            Mark(
                self.visit,
                *self._regions[label],
                VERDICT_COLOURS[verdicts[label]],
                str(label),
                is_chosen=label == self.current,
                is_elsewhere=visit != self.visit,
            )
            for label in labels
            if label in verdicts
        ]

    def _follow_sight(self) -> None:
        if (sight := self._session.sight) and sight.later != self.visit:
            self.load()

    def _show(self, findings: Findings | None) -> None:
        self.findings, self._regions = findings, {}
        if findings is not None and (outcome := self._session.outcome):
            shape = outcome.visits[self.visit].shape
            found = pixels_by_label(findings.labels).items()
            self._regions = {label: cropped(pixels, shape) for label, pixels in found}
        if self.current not in self._regions:
            self.current = None
        self.changed.emit()
