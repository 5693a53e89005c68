"""The findings as rows that sort."""

from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent
from qtpy.QtWidgets import QHeaderView, QTableWidgetItem

from napari_stmorph.findings.review import VERDICTS
from napari_stmorph.findings.table import Findings
from napari_stmorph.plugin.display.annotations import VERDICT_COLOURS
from napari_stmorph.plugin.widgets.parts import Table
from napari_stmorph.report.words import Units, measure, number

_LABEL = Qt.ItemDataRole.UserRole
_MARKS = {"unreviewed": "", "accepted": "✓", "rejected": "✗"}


class _Cell(QTableWidgetItem):
    """It sorts by its value, and not by its text."""

    def __init__(self, text: str, value: Any) -> None:
        super().__init__(text)
        self.value = value
        self.setTextAlignment(Qt.AlignmentFlag.AlignCenter)

    def __lt__(self, other: Any) -> bool:
        return bool(self.value < other.value)


class FindingsTable(Table):
    stepped = Signal(int)  # by so many slices

    def __init__(self) -> None:
        super().__init__(6)
        header = self.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setMinimumSectionSize(1)
        for column, widest in ((0, "No. 000"), (3, "Ø mm 0"), (4, "00.000 0"), (5, "✓ 00")):
            header.setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
            header.resizeSection(column, self.fontMetrics().horizontalAdvance(widest))

    @property
    def labels(self) -> list[int]:
        """In the order on screen."""
        return [self.model().index(row, 0).data(_LABEL) for row in range(self.rowCount())]

    def fill(self, findings: Findings, units: Units) -> None:
        table = findings.table
        headings = ["No.", "Course", "Signal", f"Ø {units.length}", units.size, "✓"]
        meanings = [
            "The most important first",
            "New, enlarged, shrunk, resolved or otherwise changed",
            "In the later scan",
            "The longest diameter",
            "The size of what changed",
            "Your verdict",
        ]
        self.setSortingEnabled(False)
        self.set_headings(dict(zip(headings, meanings, strict=True)))
        self.setRowCount(len(findings))
        for row in range(len(findings)):
            of = {name: column[row].item() for name, column in table.items()}
            cells = [
                *(_Cell(str(of[name]), of[name]) for name in ("label", "course", "kind")),
                _Cell(f"{of['diameter']:.1f}", of["diameter"]),
                _Cell(measure(units.per_size * of["size"]), of["size"]),
                _Cell(_MARKS[of["verdict"]], VERDICTS.index(of["verdict"])),
            ]
            for column, cell in enumerate(cells):
                cell.setData(_LABEL, of["label"])
                cell.setToolTip(
                    f"Finding {of['label']}, {of['verdict']}: a change of "
                    f"{number(of['mean_change'])}, {number(of['strength'])} times the noise"
                )
                if of["verdict"] == "rejected" or (cell is cells[-1] and cell.text()):
                    cell.setForeground(QColor(VERDICT_COLOURS[of["verdict"]]))
                self.setItem(row, column, cell)
        self.setSortingEnabled(True)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Letters and the sideways arrows act on the viewer, as if the canvas had the focus."""
        if event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right):  # a scroll area would take them
            self.stepped.emit(1 if event.key() == Qt.Key.Key_Right else -1)
        elif event.text().isalnum():
            event.ignore()
        else:
            super().keyPressEvent(event)
