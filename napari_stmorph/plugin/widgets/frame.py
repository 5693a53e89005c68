"""The panel's furniture: sections that fold, the message, and the question before closing."""

from collections.abc import Callable

from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QFrame, QPushButton, QScrollArea, QSizePolicy, QWidget

from napari_stmorph.plugin.widgets.parts import column, paragraph

# Each can be read on napari's dark theme and on its light one.
WARNING_COLOUR = "#d98e04"
_TONES = {"note": "", "warning": f"color: {WARNING_COLOUR}", "error": "color: #f2605c"}


class Fold(QWidget):
    """Widgets under a heading that shows or hides them."""

    def __init__(self, title: str, tooltip: str, *widgets: QWidget) -> None:
        super().__init__()
        self.heading, self._body, self._title = QPushButton(), QWidget(), title
        self.heading.setToolTip(tooltip)
        self.heading.setStyleSheet("text-align: left; background: none;")
        self.heading.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.heading.clicked.connect(lambda: self.unfold(self._body.isHidden()))
        column(self._body, *widgets)
        column(self, self.heading, self._body)
        self.unfold(False)

    def set_title(self, title: str) -> None:
        self._title = title.replace("&", "&&")
        self.unfold(not self._body.isHidden())

    def unfold(self, unfolded: bool) -> None:
        self._body.setVisible(unfolded)
        self.heading.setText(f"{'▾' if unfolded else '▸'} {self._title}")


class Message(QScrollArea):
    """Text in so many lines. More of it scrolls, so that the buttons near it keep their places.

    Given `most` lines, it takes up to that many where the panel has room.
    """

    def __init__(self, text: str = "", lines: int = 3, most: int = 0) -> None:
        super().__init__(widgetResizable=True)
        self._label, self._lines = paragraph(text), (lines, max(lines, most))
        self._label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setWidget(self._label)

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def showEvent(self, event: QShowEvent) -> None:
        """Only now does it have napari's font."""
        least, most = (lines * self._label.fontMetrics().lineSpacing() + 4 for lines in self._lines)
        self.setMinimumHeight(least)
        self.setMaximumHeight(most)
        super().showEvent(event)

    def text(self) -> str:
        return str(self._label.text())

    def say(self, text: str, tone: str = "note") -> None:
        self._label.setText(text)
        self._label.setStyleSheet(_TONES[tone])
        self.verticalScrollBar().setValue(0)


class CloseGuard(QObject):
    """Keeps a window open if `may_close` says no. It is told if the close button was pressed."""

    def __init__(self, owner: QObject, may_close: Callable[[bool], bool]) -> None:
        super().__init__(owner)
        self._may_close = may_close

    def watch(self, window: QWidget) -> None:
        window.installEventFilter(self)

    def eventFilter(self, window: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Close and not self._may_close(event.spontaneous()):
            event.ignore()
            return True
        return False
