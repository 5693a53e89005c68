"""Lesions or findings as rows that sort, and the buttons that go through them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QColor, QKeyEvent
from qtpy.QtWidgets import QHeaderView, QTableWidgetItem

from napari_stmorph.findings.review import VERDICTS
from napari_stmorph.plugin.display.marks import VERDICT_COLOURS
from napari_stmorph.plugin.widgets.parts import Table

_NUMBER = Qt.ItemDataRole.UserRole
_PADDING = 11  # in pixels
_TICKS = {"unreviewed": "", "accepted": "✓", "rejected": "✗"}


@dataclass(frozen=True)
class Row:
    """Each of the `cells` is a text, and the value that it sorts by."""

    number: int
    cells: Sequence[tuple[str, Any]]
    verdict: str
    tooltip: str


class _Cell(QTableWidgetItem):
    def __init__(self, text: str, value: Any) -> None:
        super().__init__(text)
        self.value = value
        self.setTextAlignment(Qt.AlignmentFlag.AlignCenter)

    def __lt__(self, other: Any) -> bool:
        is_blank, is_other_blank = (cell.value != cell.value for cell in (self, other))  # NaN
        return bool(self.value < other.value or is_blank > is_other_blank)


class RegionTable(Table):
    picked = Signal(int)  # the reader chose the row with this number
    stepped = Signal(int)  # by so many slices

    def __init__(self) -> None:
        super().__init__(0)
        self._current: int | None = None
        header = self.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setMinimumSectionSize(1)
        self.setStyleSheet("QHeaderView::section { padding: 2px 0; font-weight: normal; }")
        self.cellClicked.connect(lambda row, _: self.picked.emit(self.numbers[row]))
        self.itemSelectionChanged.connect(self._on_selection)

    @property
    def numbers(self) -> list[int]:
        """In the order on screen."""
        return [self.model().index(row, 0).data(_NUMBER) for row in range(self.rowCount())]

    def fill(self, headings: Mapping[str, str], rows: Sequence[Row]) -> None:
        """`headings` gives each column's tooltip. A last one is added for the verdict."""
        with QSignalBlocker(self):
            self.setSortingEnabled(False)
            self.setColumnCount(len(headings) + 1)
            self.set_headings({**headings, "✓": "Your verdict"})
            self.setRowCount(len(rows))
            for down, row in enumerate(rows):
                verdict = _TICKS[row.verdict], VERDICTS.index(row.verdict)
                cells = [_Cell(*cell) for cell in (*row.cells, verdict)]
                for across, cell in enumerate(cells):
                    cell.setData(_NUMBER, row.number)
                    cell.setToolTip(row.tooltip)
                    if row.verdict == "rejected" or (cell is cells[-1] and cell.text()):
                        cell.setForeground(QColor(VERDICT_COLOURS[row.verdict]))
                    self.setItem(down, across, cell)
            self.setSortingEnabled(True)
        self._share_width([*headings, "✓"])

    def select(self, number: int | None) -> None:
        self._current = number
        with QSignalBlocker(self):
            if number in self.numbers:
                self.selectRow(self.numbers.index(number))
            else:
                self.clearSelection()

    def following(self) -> list[int]:
        """The rows after the selected one, round the end of the table and back to it."""
        numbers = self.numbers
        start = numbers.index(self._current) + 1 if self._current in numbers else 0
        return numbers[start:] + numbers[:start]

    def neighbour(self, by: int) -> int | None:
        """The next row's number, or with -1 that of the one before."""
        following = self.following()[::by]
        skips_itself = by < 0 and self._current in following and len(following) > 1
        return following[skips_itself] if following else None

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Letters and the sideways arrows act on the viewer, as if the canvas had the focus."""
        if event.key() in (Qt.Key.Key_Left, Qt.Key.Key_Right):  # a scroll area would take them
            self.stepped.emit(1 if event.key() == Qt.Key.Key_Right else -1)
        elif event.text():
            event.ignore()
        else:
            super().keyPressEvent(event)

    def _on_selection(self) -> None:
        if (items := self.selectedItems()) and items[0].data(_NUMBER) != self._current:
            self.picked.emit(items[0].data(_NUMBER))

    def _share_width(self, headings: list[str]) -> None:
        """Each column is as wide as its widest text, and the last number takes what is left."""
        header, width_of = self.horizontalHeader(), self.fontMetrics().horizontalAdvance
        header.setSortIndicatorShown(False)
        for column, heading in enumerate(headings):
            texts = [self.model().index(row, column).data() for row in range(self.rowCount())]
            modes = QHeaderView.ResizeMode
            header.setSectionResizeMode(
                column, modes.Stretch if column == len(headings) - 2 else modes.Fixed
            )
            header.resizeSection(column, max(map(width_of, [heading, *texts])) + _PADDING)
