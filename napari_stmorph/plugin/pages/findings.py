"""The findings as a list: each one's chance, filters, verdicts, the sensitivity and a mask."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from magicgui.widgets import FloatSpinBox
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSlider, QWidget

from napari_stmorph.findings.summary import COURSES, summarise
from napari_stmorph.findings.table import Findings
from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.layers.crops import crop_onto
from napari_stmorph.plugin.pages.region_page import RegionPage
from napari_stmorph.plugin.pages.region_table import Row
from napari_stmorph.plugin.reviewing.findings import FindingReader
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import LabelsChooser, button, choice_box, column, row
from napari_stmorph.report.words import Units, measure, number

STEPS_TO_DOUBLE, MOST_SENSITIVITY = 4, 4
_SIGNS = ("brighter", "darker")


class FindingsPage(RegionPage):
    reader: FindingReader

    def __init__(self, session: Session, later: Callable[[], Image | None]) -> None:
        super().__init__(session, FindingReader(session))
        self._filled: Findings | None = None
        self.course, self.sign = (
            choice_box(
                choices=[(what.capitalize(), ""), *((name, name) for name in names)],
                tooltip=f"List only the findings of this {what}",
            )
            for what, names in (("course", COURSES), ("sign", _SIGNS))
        )
        self.least_size = FloatSpinBox(min=0, max=1e6, step=0.1, tooltip="List none smaller")
        self.least_size.native.setDecimals(2)
        self.least_size.native.setPrefix("≥ ")
        self.least_size.native.setSpecialValueText("Size")
        self.least_size.max_width = 120
        self._filters = row(self.course, self.sign, self.least_size, stretch=(1, 1))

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
        parts = self.summary, self.table, self._filters.native, self._verdicts.native
        column(self, *parts, self._settings).setStretchFactor(self.table, 1)

        for control in (self.course, self.sign, self.least_size):
            control.changed.connect(self._filter)
        self.sensitivity.valueChanged.connect(self._set_sensitivity)
        self.within.box.changed.connect(self.look_within)
        self.within.painted.connect(self.look_within)
        session.presented.connect(self._start)

    def marks(self, visit: int) -> list[Mark]:
        return self.reader.marks(visit, self.table.numbers)

    def look_within(self) -> None:
        outcome, layer, visit = self._session.outcome, self.within.box.value, self.reader.visit
        if outcome is None:
            return
        with self._session.explaining():
            within = True
            if layer is not None:
                crop = crop_onto(layer, outcome.places[visit], self._session.viewer.dims)
                mask = crop.pixels().reshape(outcome.pairs[visit - 1].fixed.shape) != 0
                within = mask if mask.any() else True  # a new layer is blank until it is painted
            self.reader.correct(within=within)

    def _set_sensitivity(self, position: int) -> None:
        self.reader.correct(sensitivity=2 ** (position / STEPS_TO_DOUBLE))

    def _look_everywhere(self) -> None:
        with self.within.box.changed.blocked():
            self.within.box.value = None
        self.look_within()

    def _start(self) -> None:
        findings = self.reader.findings
        if findings is not None and findings.within is None and self.within.box.value is not None:
            self.look_within()

    def _filter(self) -> None:
        self._filled = None
        self.reader.changed.emit()

    def _passes(self, finding: dict[str, Any], units: Units) -> bool:
        return (
            self.course.value in ("", finding["course"])
            and self.sign.value in ("", finding["kind"])
            and units.per_size * finding["size"] >= self.least_size.value
        )

    def _refresh(self) -> None:
        findings, outcome = self.reader.findings, self._session.outcome
        self._settings.setEnabled(self.reader.is_open)
        if findings is None or outcome is None:
            self.table.setRowCount(0)
            self.summary.setText("These scans differ in contrast, so there are no findings.")
        else:
            if findings is not self._filled:
                self._fill(findings, outcome.units)
            with QSignalBlocker(self.sensitivity):
                self.sensitivity.setValue(round(STEPS_TO_DOUBLE * math.log2(findings.sensitivity)))
            self._sensitivity_text.setText(f"Sensitivity {findings.sensitivity:.2f}")
            self.everywhere_button.visible = findings.within is not None
            visit = self.reader.visit
            interval = f"From visit {visit} to {visit + 1}: " * (outcome.last > 1)
            self.summary.setText(interval + self._summary(findings))
        self._filled = findings
        super()._refresh()

    def _fill(self, findings: Findings, units: Units) -> None:
        headings = {
            "No.": "The most important first",
            "Course": "New, enlarged, shrunk, resolved or otherwise changed",
            "Sign": "In the later scan",
            f"Ø {units.length}": "The longest diameter",
            units.size: "The size of what changed",
            "Real": "The chance that it is a real change",
        }
        table = findings.table
        listed = [{k: table[k][at].item() for k in table} for at in range(len(findings))]
        self.table.fill(
            headings, [_row(each, units) for each in listed if self._passes(each, units)]
        )
        self.least_size.native.setSuffix(f" {units.size}")

    def _summary(self, findings: Findings) -> str:
        if not len(findings):
            return "No change stands out. Raise the sensitivity to see fainter ones."
        total = summarise(findings.table)
        counts = +Counter({**total.courses, "rejected": total.rejected})
        hidden = len(findings) - self.table.rowCount()
        parts = [
            ", ".join(f"{count} {name}" for name, count in counts.items()) + ".",
            f"The filters hide {hidden} of {len(findings)}." * (hidden > 0),
            self._still_to_review(),
        ]
        return " ".join(filter(None, parts))


def _row(of: dict[str, Any], units: Units) -> Row:
    chance = of["chance"]
    cells = [
        *((str(of[name]), of[name]) for name in ("label", "course", "kind")),
        (f"{of['diameter']:.1f}", of["diameter"]),
        (measure(units.per_size * of["size"]), of["size"]),
        ("" if math.isnan(chance) else f"{chance:.0%}", chance),
    ]
    where = f" in {of['sequence']}" if "sequence" in of else ""
    tooltip = (
        f"Finding {of['label']}, {of['verdict']}: a change of {number(of['mean_change'])}{where}, "
        f"{number(of['strength'])} times the noise"
    )
    return Row(of["label"], cells, of["verdict"], tooltip)
