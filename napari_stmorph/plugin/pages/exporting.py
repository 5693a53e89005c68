"""Write a result out. Each button asks where, and the writing is done off the GUI thread."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QWidget

from napari_stmorph.plugin.display.overlays import Look
from napari_stmorph.plugin.runs import export
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, tight

_Answer = QMessageBox.StandardButton
_RESULT_FILE = ("result.stmorph", "Result (*.stmorph)")


class ExportPage(Container):
    """`structures` gives a pair's labels to measure, and `canvas` the widget of the panes."""

    def __init__(
        self,
        session: Session,
        look: Callable[[], Look],
        structures: Callable[[], np.ndarray | None],
        canvas: Callable[[], QWidget | None],
    ) -> None:
        self._session, self._look = session, look
        self._structures, self._canvas = structures, canvas
        self._folder = Path.cwd()
        self.save_button = button("Save result…", "File > Open brings it back", self._save)
        self.all_button = button(
            "Report, tables and maps…", "Into a new or empty folder", self._everything
        )
        self.dicom_button = button(
            "DICOM, with the patient's identifiers…",
            "The lesions and their measurements, for each study that came as DICOM",
            self._dicom,
        )
        self.film_button = button("Film…", "A GIF to show, or a TIFF with true values", self._film)
        self.picture_button = button("Picture…", "The panes as they are now", self._picture)
        self.copy_button = button("Copy as Python", "A script that repeats this run", self._copy)
        buttons = [self.save_button, self.all_button, self.dicom_button, self.film_button]
        super().__init__(widgets=[*buttons, self.picture_button, self.copy_button], labels=False)
        tight(self)
        session.presented.connect(self._show_what_applies)

    def may_discard(self, *, can_cancel: bool = True) -> bool:
        """Whether the result on show may go. If corrections would go with it, the user is asked."""
        outcome = self._session.outcome
        while outcome is not None and outcome.has_unsaved_corrections:
            answer = QMessageBox.question(
                self.native,
                "Unsaved corrections",
                "Your lesions, outlines and verdicts have not been saved. Save them first?",
                _Answer.Save | _Answer.Discard | (_Answer.Cancel if can_cancel else _Answer.Save),
                _Answer.Save,
            )
            if answer != _Answer.Save:
                return answer == _Answer.Discard
            if path := self._ask(*_RESULT_FILE):
                with self._session.explaining():  # at once, since the caller is about to go on
                    self._report(
                        path, export.save_result(outcome, path, self._session.panes.window)
                    )
        return True

    def _show_what_applies(self) -> None:
        outcome = self._session.outcome
        self.dicom_button.visible = outcome is not None and export.may_be_dicom(outcome)

    def _film(self) -> None:
        outcome, look = self._session.outcome, self._look()
        if outcome and (path := self._ask("film.gif", "GIF (*.gif);;TIFF (*.tif *.tiff)")):
            self._write(path, lambda job: export.write_film(outcome, look, path))

    def _picture(self) -> None:
        if (canvas := self._canvas()) and (path := self._ask("view.png", "PNG (*.png)")):
            picture = canvas.grab().toImage()
            self._write(path, lambda job: export.write_picture(picture.save, path))

    def _save(self) -> None:
        outcome, window = self._session.outcome, self._session.panes.window
        if outcome and (path := self._ask(*_RESULT_FILE)):
            self._write(path, lambda job: export.save_result(outcome, path, window))

    def _everything(self) -> None:
        outcome, look, window = self._session.outcome, self._look(), self._session.panes.window
        labels = outcome.labels if outcome and outcome.is_series else self._structures()
        if outcome and (folder := self._ask_folder("Export into")):
            self._write(
                folder,
                lambda job: export.write_everything(
                    outcome, look, folder, window, labels, job.advance
                ),
            )

    def _dicom(self) -> None:
        if (outcome := self._session.outcome) is None:
            return
        sources = list(map(Path, outcome.sources))
        if not sources and (asked := self._ask_folder("The folder of the DICOM scans")):
            sources = [asked]
        if sources and (folder := self._ask_folder("Export into")):
            self._write(folder, lambda job: export.write_as_dicom(outcome, sources, folder))

    def _copy(self) -> None:
        assert self._session.outcome is not None
        QApplication.clipboard().setText(self._session.outcome.script)
        self._session.said.emit("The script is on the clipboard.", "note")

    def _ask(self, name: str, kinds: str) -> Path | None:
        chosen, kind = QFileDialog.getSaveFileName(self.native, "", str(self._folder / name), kinds)
        if not chosen:
            return None
        suffix = kind.partition("*")[2].split()[0].rstrip(")")  # only some systems add it
        if Path(chosen).suffix:
            return Path(chosen)
        if (path := Path(chosen + suffix)).exists():  # the dialog asked about another name
            question = f"{path.name} exists. Replace it?"
            if QMessageBox.question(self.native, "Replace", question) != _Answer.Yes:
                return None
        return path

    def _ask_folder(self, title: str) -> Path | None:
        folder = QFileDialog.getExistingDirectory(self.native, title, str(self._folder))
        return Path(folder) if folder else None

    def _write(self, path: Path, write: Callable[[Job], list[str] | None]) -> None:
        """`write` may return warnings."""
        self._folder = path.parent
        self._session.said.emit(f"Writing {path.name}.", "note")
        self._session.wait_for(write, lambda warnings: self._report(path, warnings))

    def _report(self, path: Path, warnings: list[str] | None) -> None:
        lines = [*(warnings or []), f"Wrote {path}"]
        self._session.said.emit("\n".join(lines), "warning" if warnings else "note")
