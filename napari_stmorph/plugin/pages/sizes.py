"""How organs grew: the main one, and any that the user outlines."""

from collections.abc import Callable, Mapping

import numpy as np
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QTableWidgetItem, QWidget

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.display.overlays import COLOURS
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.layers.crops import crop_onto
from napari_stmorph.plugin.layers.lookup import LayerData, own_layers
from napari_stmorph.plugin.pages.plot import LinePlot
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.plugin.runs.solve import label_map
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import (
    LabelsChooser,
    Table,
    button,
    column,
    paragraph,
    row,
)
from napari_stmorph.result.organ_growth import describe_organ

Columns = Mapping[str, np.ndarray]


class SizesPage(QWidget):
    organ_found = Signal()

    def __init__(self, session: Session, earlier: Callable[[], Image | None]) -> None:
        super().__init__()
        self._session, self._earlier = session, earlier
        self._job: Job | None = None
        self._organ_job: Job | None = None
        self._organ: list[Mark] = []
        self.organ = paragraph()
        self.labels: np.ndarray | None = None  # those of a pair that were last measured
        self.structures = LabelsChooser(
            session.viewer, earlier, "Structures", "Labels on the earlier scan"
        )
        self.measure_button = button("Measure", "Follow them to the later scan", self.measure)
        self._controls = row(self.structures, self.measure_button)
        self.summary, self.table, self.plot = paragraph(), Table(5), LinePlot(height=120)
        layout = column(
            self, self.organ, self.summary, self._controls.native, self.table, self.plot
        )
        layout.setStretchFactor(self.table, 1)
        layout.setStretchFactor(self.plot, 2)
        self.structures.new_button.clicked.connect(self._show_earlier_scan)
        session.presented.connect(self._start)

    def marks(self, visit: int) -> list[Mark]:
        return [mark for mark in self._organ if mark.visit == visit]

    def showEvent(self, event: QShowEvent) -> None:
        sight = self._session.sight
        if sight is not None and sight.later != sight.outcome.last:  # the organ is outlined there
            self._session.look(later=sight.outcome.last)
        self.measure_organ()

    def measure_organ(self) -> None:
        """Once for each outcome, and only when the page is looked at."""
        if (outcome := self._session.outcome) is None or self._organ_job is not None:
            return

        def work() -> tuple[str, np.ndarray]:
            return describe_organ(outcome.found), outcome.aligned(outcome.last).organ

        def finish(done: tuple[str, np.ndarray]) -> None:
            line, mask = done
            self._organ = [Mark(outcome.last, np.zeros(mask.ndim, int), mask, COLOURS[0])]
            self.organ.setText(line + "\nCheck its outline, on the last scan." * bool(mask.any()))
            self.organ_found.emit()

        self.organ.setText("Measuring the main organ.")
        self._organ_job = self._session.later(work, finish)

    def measure(self) -> None:
        session, pair, layer = self._session, self._session.outcome, self.structures.box.value
        assert pair is not None
        with session.explaining():
            if layer is None:
                raise ValueError("Choose Labels on the earlier scan, or press New and paint them.")
            labels = label_map(crop_onto(layer, pair.places[0], session.viewer.dims))
            labels = labels.reshape(pair.pairs[0].moving.shape)

            def finish(done: tuple[Columns, LayerData]) -> None:
                table, followed = done
                self.labels = labels
                names = ("label", "size_before", "size_followed", "ratio_followed", "ratio")
                self._fill(*(table[name] for name in names))
                self.summary.setText("The outlines on the later scan are the followed ones.")
                layer.visible = False  # it lies on the earlier scan, so would mislead on the later
                session.show(followed)
                session.show_layout(Layout.ONE_PANE)

            self._compute(
                lambda: (pair.film.growth(labels), overlays.followed_labels(pair, labels)), finish
            )

    def _start(self) -> None:
        outcome = self._session.outcome
        assert outcome is not None
        self._session.jobs.drop(self._job)
        self._session.jobs.drop(self._organ_job)
        self.labels, self._organ_job, self._organ = None, None, []
        if self.isVisible():
            self.measure_organ()
        self.table.hide()
        self.plot.show_lines([], {}, "", "")
        self._controls.visible = is_pair = not outcome.is_series
        self.plot.setVisible(not is_pair)
        if is_pair:
            self.summary.setText("Outline others on the earlier scan, to see how they grew.")
        elif (labels := outcome.labels) is None:
            self.summary.setText("For other organs, choose Labels under Scans, and run again.")
        else:
            self._compute(lambda: outcome.film.growth(labels), lambda t: self._draw(t, outcome))

    def _compute(self, work: Callable[[], object], show: Callable[..., None]) -> None:
        self._session.jobs.drop(self._job)
        self.summary.setText("Measuring.")
        self._job = self._session.later(work, show)

    def _draw(self, table: Columns, outcome: Outcome) -> None:
        labels, units = np.unique(table["label"]), outcome.units
        rows = np.array([np.flatnonzero(table["label"] == label) for label in labels])
        followed, moved = (
            {
                str(label): units.sizes(table[name][at])
                for label, at in zip(labels, rows, strict=True)
            }
            for name in ("size_followed", "size")
        )
        drawn = dict(list(followed.items())[: len(COLOURS)])
        colours = [COLOURS[(int(label) - 1) % len(COLOURS)] for label in labels]
        self.plot.show_lines(
            [visit.time for visit in outcome.visits],
            drawn,
            "time",
            f"{units.size}:",
            colours,
            moved,
        )
        last = (table[name][rows[:, -1]] for name in ("size_followed", "ratio_followed", "ratio"))
        self._fill(labels, table["size"][rows[:, 0]], *last)
        self.summary.setText("From the first scan to the last. Dashed lines are motion alone.")

    def _fill(self, *columns: np.ndarray) -> None:
        assert self._session.outcome is not None
        units = self._session.outcome.units
        self.table.set_headings(
            {
                "Label": "",
                f"From, {units.size}": "The size at first",
                f"To, {units.size}": "The size of the outline, moved and then grown or shrunk",
                "Growth": "Of that followed outline",
                "By motion": "The part of that growth which is motion",
            }
        )
        self.table.show()
        self.table.setRowCount(len(columns[0]))
        for down, (label, before, after, *ratios) in enumerate(zip(*columns, strict=True)):
            cells = [str(label), *units.texts([before]), "not rescanned", "", ""]
            if np.isfinite(after):
                cells[2:] = *units.texts([after]), *(f"{ratio - 1:+.0%}" for ratio in ratios)
            for across, text in enumerate(cells):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.table.setItem(down, across, item)

    def _show_earlier_scan(self) -> None:
        """New labels are painted on that scan as it was taken."""
        self._session.show_layout(Layout.SCANS)
        for scan in own_layers(self._session.viewer, Image):
            scan.visible = scan is self._earlier()
