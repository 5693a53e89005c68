"""The page that a run ends on: the table, the verdicts, the brush and the sensitivity."""

import math
from collections.abc import Callable

from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSlider, QWidget

from napari_stmorph.findings.summary import summarise
from napari_stmorph.findings.table import Findings
from napari_stmorph.plugin.layers.crops import crop_onto
from napari_stmorph.plugin.review import Review
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.findings_table import FindingsTable
from napari_stmorph.plugin.widgets.parts import (
    LabelsChooser,
    button,
    column,
    latch,
    paragraph,
    row,
)
from napari_stmorph.report.words import Units

STEPS_TO_DOUBLE, MOST_SENSITIVITY = 4, 4


class FindingsPage(QWidget):
    def __init__(self, session: Session, review: Review, later: Callable[[], Image | None]) -> None:
        super().__init__()
        self._session, self._review = session, review
        self._filled: Findings | None = None
        self.summary, self.table = paragraph(), FindingsTable()
        self.accept_button = button("Accept", "Accept it, and go on (A)", self.accept)
        self.reject_button = button("Reject", "Reject it, and go on (R)", self.reject)
        self.undo_button = button("Undecide", "Take the verdict back (U)", self.undecide)
        self.next_button = button("Next", "The next finding (N), or back (Shift+N)", self.step)
        self.paint_button = latch("Repaint", "Paint more of this finding", self._tool("paint"))
        self.erase_button = latch("Erase", "Rub out part of a finding", self._tool("erase"))
        self.add_button = button(
            "Add", "Paint a finding that was missed", lambda: review.take_tool("paint", new=True)
        )
        self._verdicts = row(
            self.accept_button, self.reject_button, self.undo_button, self.next_button, stretch=()
        )
        self._tools = row(self.paint_button, self.erase_button, self.add_button, stretch=())

        reach = round(STEPS_TO_DOUBLE * math.log2(MOST_SENSITIVITY))
        self.sensitivity = QSlider(Qt.Orientation.Horizontal)
        self.sensitivity.setRange(-reach, reach)
        self.sensitivity.setPageStep(1)
        self.sensitivity.setToolTip("Right for more findings, left for surer ones. Verdicts stay")
        self._sensitivity_text = QLabel()
        self.within = LabelsChooser(
            session.viewer, later, "Within", "Labels on the later scan: where to look for findings"
        )
        self.everywhere_button = button("Everywhere", "Lift the mask", self._look_everywhere)
        self._settings = QWidget()
        settings = column(self._settings)
        for widgets in (
            (self._sensitivity_text, self.sensitivity),
            (QLabel("Look within"), self.within.native, self.everywhere_button.native),
        ):
            settings.addLayout(line := QHBoxLayout())
            for at, widget in enumerate(widgets):
                line.addWidget(widget, stretch=at == 1)
        parts = (
            self.summary,
            self.table,
            self._verdicts.native,
            self._tools.native,
            self._settings,
        )
        column(self, *parts).setStretchFactor(self.table, 1)

        self.table.cellClicked.connect(self._go_to_selection)
        self.table.itemSelectionChanged.connect(self._go_to_other_selection)
        self.table.stepped.connect(self._step_slices)
        self.sensitivity.valueChanged.connect(self._set_sensitivity)
        self.within.box.changed.connect(self.look_within)
        self.within.painted.connect(self.look_within)
        review.changed.connect(self._refresh)
        review.painted.connect(self._show_tool)
        session.listen(session.viewer.layers.selection.events.active, self._show_tool)
        session.presented.connect(self._start)

    def accept(self) -> None:
        self._judge("accepted")

    def reject(self) -> None:
        self._judge("rejected")

    def undecide(self) -> None:
        if self._review.current is not None:
            self._review.correct(verdicts={self._review.current: "unreviewed"})

    def step(self, by: int = 1) -> None:
        if following := self._following()[::by]:
            is_last = by < 0 and self._review.current is not None and len(following) > 1
            self._review.go_to(following[is_last])

    def look_within(self) -> None:
        pair, layer = self._session.pair, self.within.box.value
        if pair is None:
            return
        with self._session.explaining():
            within = True
            if layer is not None:
                crop = crop_onto(layer, pair.place, self._session.viewer.dims)
                mask = crop.pixels().reshape(pair.last_scan.shape) != 0
                within = mask if mask.any() else True  # a new layer is blank until it is painted
            self._review.correct(within=within)

    def _step_slices(self, by: int) -> None:
        dims = self._session.viewer.dims
        dims.set_current_step(dims.last_used, dims.current_step[dims.last_used] + by)

    def _following(self) -> list[int]:
        """The rows after the current one, round the end of the table and back to it."""
        labels, current = self.table.labels, self._review.current
        start = labels.index(current) + 1 if current in labels else 0
        return labels[start:] + labels[:start]

    def _judge(self, verdict: str) -> None:
        review, following = self._review, self._following()
        if review.current is None or not review.is_open:
            return
        review.correct(verdicts={review.current: verdict})
        verdicts = review.verdicts
        if waiting := [label for label in following if verdicts.get(label) == "unreviewed"]:
            review.go_to(waiting[0])

    def _tool(self, mode: str) -> Callable[[], None]:
        review = self._review
        return lambda: review.take_tool("pan_zoom" if review.tool == mode else mode)

    def _show_tool(self) -> None:
        for pressed, mode in ((self.paint_button, "paint"), (self.erase_button, "erase")):
            pressed.native.setChecked(self._review.tool == mode)

    def _set_sensitivity(self, position: int) -> None:
        self._review.correct(sensitivity=2 ** (position / STEPS_TO_DOUBLE))

    def _look_everywhere(self) -> None:
        with self.within.box.changed.blocked():
            self.within.box.value = None
        self.look_within()

    def _start(self) -> None:
        findings, pair = self._review.findings, self._session.pair
        if findings is None or pair is None:
            return
        if findings.within is None and self.within.box.value is not None:
            self.look_within()
        # Measured ahead, so that the slider has nothing left to do.
        self._session.later(lambda: pair.film.findings(MOST_SENSITIVITY), lambda _: None)

    def _go_to_selection(self) -> None:
        if self.table.selectedItems():
            self._review.go_to(self.table.labels[self.table.selectedItems()[0].row()])

    def _go_to_other_selection(self) -> None:
        rows = [item.row() for item in self.table.selectedItems()]
        if rows and self.table.labels[rows[0]] != self._review.current:
            self._go_to_selection()

    def _refresh(self) -> None:
        review, pair = self._review, self._session.pair
        if (findings := review.findings) is None or pair is None:
            return
        with QSignalBlocker(self.table), QSignalBlocker(self.sensitivity):
            if findings is not self._filled:
                self._filled = findings
                self.table.fill(findings, pair.units)
            if review.current is None:
                self.table.clearSelection()
            else:
                self.table.selectRow(self.table.labels.index(review.current))
            self.sensitivity.setValue(round(STEPS_TO_DOUBLE * math.log2(findings.sensitivity)))
        self._sensitivity_text.setText(f"Sensitivity {findings.sensitivity:.2f}")
        self.summary.setText(_summary(findings, pair.units))
        self.everywhere_button.visible = findings.within is not None
        self._tools.enabled = review.is_open
        self._settings.setEnabled(review.is_open)
        for pressed in (self.accept_button, self.reject_button, self.undo_button):
            pressed.enabled = review.is_open and review.current is not None
        self.next_button.enabled = len(findings) > 0


def _summary(findings: Findings, units: Units) -> str:
    if not len(findings):
        return "No change stands out. Raise the sensitivity to see fainter ones."
    total = summarise(findings.table)
    parts = []
    if total.count:
        courses = ", ".join(f"{count} {name}" for name, count in total.courses.items() if count)
        parts.append(f"{courses}: {units.sized(total.size)} in all.")
    if total.rejected:
        parts.append(f"{total.rejected} rejected.")
    waiting = total.count - total.accepted
    return " ".join([*parts, f"{waiting} to review." if waiting else "All are reviewed."])
