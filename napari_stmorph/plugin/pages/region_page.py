"""What the pages of lesions and of findings share: a table to go through, and the verdicts."""

from qtpy.QtWidgets import QWidget

from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.pages.region_table import RegionTable
from napari_stmorph.plugin.reviewing.findings import FindingReader
from napari_stmorph.plugin.reviewing.lesions import LesionReader
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, paragraph, row


class RegionPage(QWidget):
    def __init__(self, session: Session, reader: FindingReader | LesionReader) -> None:
        super().__init__()
        self._session, self.reader = session, reader
        self.summary, self.table = paragraph(), RegionTable()
        self.accept_button = button("Accept", "Accept it, and go on (A)", self.accept)
        self.reject_button = button("Reject", "Reject it, and go on (R)", self.reject)
        self.undecide_button = button("Undecide", "Take the verdict back (U)", self.undecide)
        self.next_button = button("Next", "The next (N), or the one before (Shift+N)", self.step)
        self._verdict_buttons = self.accept_button, self.reject_button, self.undecide_button
        self._verdicts = row(*self._verdict_buttons, self.next_button, stretch=())
        self.table.picked.connect(self._pick)
        self.table.stepped.connect(self._step_slices)
        reader.changed.connect(self._refresh)

    def accept(self) -> None:
        self._judge("accepted")

    def reject(self) -> None:
        self._judge("rejected")

    def undecide(self) -> None:
        self.reader.judge("unreviewed")

    def step(self, by: int = 1) -> None:
        if (number := self.table.neighbour(by)) is not None:
            self.reader.go_to(number)

    def return_to_current(self) -> None:
        if self.reader.current is not None:
            self.reader.go_to(self.reader.current)

    def marks(self, visit: int) -> list[Mark]:
        """What the page outlines on a visit."""
        raise NotImplementedError

    def _pick(self, number: int) -> None:
        self.reader.go_to(number)

    def _judge(self, verdict: str) -> None:
        reader, following = self.reader, self.table.following()
        if reader.current is None or not reader.is_open:
            return
        reader.judge(verdict)
        verdicts = reader.verdicts
        if waiting := [number for number in following if verdicts.get(number) == "unreviewed"]:
            reader.go_to(waiting[0])

    def _step_slices(self, by: int) -> None:
        dims = self._session.viewer.dims
        dims.set_current_step(dims.last_used, dims.current_step[dims.last_used] + by)

    def _refresh(self) -> None:
        self.table.select(self.reader.current)
        for pressed in self._verdict_buttons:
            pressed.enabled = self.reader.is_open and self.reader.current is not None
        self.next_button.enabled = self.table.rowCount() > 0

    def _still_to_review(self) -> str:
        waiting = list(self.reader.verdicts.values()).count("unreviewed")
        return f"{waiting} to review." if waiting else "All are reviewed."
