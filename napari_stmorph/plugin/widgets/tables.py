"""What a result says in numbers: the findings of a pair, and the sizes through a series."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from napari_stmorph.plugin.display.overlays import COLOURS
from napari_stmorph.plugin.layers.lookup import go_to
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.runs.outcomes import PairOutcome, SeriesOutcome
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import paragraph
from napari_stmorph.plugin.widgets.plot import LinePlot

Table = Mapping[str, np.ndarray]
MOST_LINES = len(COLOURS)


class _Page(QWidget):
    """A sentence over a view of one table, which is computed after the film is shown."""

    def __init__(self, session: Session, view: QWidget) -> None:
        super().__init__()
        self._session = session
        self._job: Job | None = None
        self.summary = paragraph()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.summary)
        layout.addWidget(view, stretch=1)

    def _compute(self, work: Callable[[], Table], show: Callable[[Table], None]) -> None:
        self._session.jobs.drop(self._job)
        self.summary.setText("Measuring.")
        self._job = self._session.later(work, show)


class FindingsPage(_Page):
    """`on_pick` is called when a row has been chosen, and the view has moved there."""

    def __init__(self, session: Session, on_pick: Callable[[], None]) -> None:
        self.table = QTableWidget(0, 4)
        super().__init__(session, self.table)
        self._on_pick = on_pick
        self._centres = np.empty((0, 0))
        self.table.setMinimumHeight(110)
        self.table.setSizeAdjustPolicy(QTableWidget.SizeAdjustPolicy.AdjustIgnored)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.cellClicked.connect(self._go_to_selection)
        self.table.itemSelectionChanged.connect(self._go_to_selection)

    def show_findings(self, comparison: PairOutcome) -> None:
        self.table.setRowCount(0)
        self._compute(
            lambda: comparison.film.findings().table,
            lambda table: self._fill(table, comparison.place),
        )

    def _fill(self, table: Table, place: Place) -> None:
        axes = range(len(place.wide_axes))
        self._centres = np.stack([table[f"position_{axis}"] for axis in axes], axis=-1)
        columns: dict[str, Sequence[str]] = {
            "Kind": table["kind"].tolist(),
            f"Size, {_size_unit(place)}": [_rounded(size) for size in table["size"]],
            "Change": [_rounded(change) for change in table["mean_change"]],
            "× noise": [_rounded(strength) for strength in table["strength"]],  # noqa: RUF001
        }
        self.table.setHorizontalHeaderLabels(list(columns))
        self.table.setRowCount(count := len(self._centres))
        for across, cells in enumerate(columns.values()):
            for down, text in enumerate(cells):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(down, across, item)
        found = f"{count} region{'s' * (count > 1)} changed. Click a row to go there."
        self.summary.setText(found if count else "No change stands out from the noise.")

    def _go_to_selection(self) -> None:
        outcome, viewer = self._session.outcome, self._session.viewer
        if outcome is None or not self.table.selectedItems():
            return
        place, centre = outcome.place, self._centres[self.table.currentRow()]
        go_to(viewer, place, place.full_index(centre.round()), list(range(place.ndim)))
        viewer.scene.camera.center = [viewer.dims.point[axis] for axis in viewer.dims.displayed]
        self._on_pick()


class SizesPage(_Page):
    def __init__(self, session: Session) -> None:
        self.plot = LinePlot(height=120)
        super().__init__(session, self.plot)

    def show_sizes(self, outcome: SeriesOutcome) -> None:
        self._session.jobs.drop(self._job)
        self.plot.show_lines([], {}, "", "")
        self.summary.setText("Choose Labels painted on the first scan, and run again.")
        if (labels := outcome.labels) is not None:
            self._compute(lambda: outcome.film.growth(labels), lambda t: self._draw(t, outcome))

    def _draw(self, table: Table, outcome: SeriesOutcome) -> None:
        labels = np.unique(table["label"])
        sizes = {
            str(label): table["size"][table["label"] == label] for label in labels[:MOST_LINES]
        }
        unit = _size_unit(outcome.place)
        colours = [COLOURS[(int(label) - 1) % len(COLOURS)] for label in labels]
        self.plot.show_lines(list(outcome.film.times), sizes, "time", f"Size in {unit}:", colours)
        changes = [f"label {name}: {size[-1] / size[0] - 1:+.0%}" for name, size in sizes.items()]
        rest = " Export has the other labels." * (len(labels) > MOST_LINES)
        self.summary.setText(f"From first to last, {', '.join(changes)}.{rest}")


def _size_unit(place: Place) -> str:
    return place.length_unit + "²³"[len(place.wide_axes) > 2]


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
