"""Write a result out. Each button asks where, and the writing is done off the GUI thread."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import Container
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_stmorph.plugin.display.overlays import Look
from napari_stmorph.plugin.runs import export
from napari_stmorph.plugin.runs.outcomes import PairOutcome
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.parts import button, tight


class ExportPage(Container):
    def __init__(self, session: Session, look: Callable[[], Look]) -> None:
        self._session, self._look = session, look
        self._folder = Path.cwd()
        self.film_button = button("Film…", "A GIF to show, or a TIFF with true values", self._film)
        self.all_button = button("Everything…", "Into a new or empty folder", self._everything)
        self.save_button = button("Save result…", "File > Open brings it back", self._save)
        self.copy_button = button("Copy as Python", "A script that repeats this run", self._copy)
        buttons = [self.film_button, self.all_button, self.save_button, self.copy_button]
        super().__init__(widgets=buttons, labels=False)
        tight(self)
        session.presented.connect(self._show_what_applies)

    def _show_what_applies(self) -> None:
        is_pair = isinstance(self._session.outcome, PairOutcome)
        self.save_button.visible = is_pair
        self.all_button.text = (
            "Maps, transforms and report…" if is_pair else "Sizes, labels and report…"
        )

    def _film(self) -> None:
        self._write(export.write_film, self._ask("film.gif", "GIF (*.gif);;TIFF (*.tif *.tiff)"))

    def _save(self) -> None:
        self._write(export.save_result, self._ask("result.stmorph", "Result (*.stmorph)"))

    def _everything(self) -> None:
        folder = QFileDialog.getExistingDirectory(self.native, "Export into", str(self._folder))
        self._write(export.write_everything, Path(folder) if folder else None)

    def _copy(self) -> None:
        assert self._session.outcome is not None
        QApplication.clipboard().setText(self._session.outcome.script)
        self._session.said.emit("The script is on the clipboard.", "note")

    def _ask(self, name: str, kinds: str) -> Path | None:
        chosen, kind = QFileDialog.getSaveFileName(self.native, "", str(self._folder / name), kinds)
        if not chosen:
            return None
        suffix = kind.partition("*")[2].split()[0].rstrip(")")  # only some systems add it
        return Path(chosen if Path(chosen).suffix else chosen + suffix)

    def _write(self, write: Callable[..., None], path: Path | None) -> None:
        if path is None:
            return
        session, outcome, look = self._session, self._session.outcome, self._look()
        self._folder = path.parent
        session.said.emit(f"Writing {path.name}.", "note")
        session.later(
            lambda: write(outcome, look, path),
            lambda _: session.said.emit(f"Wrote {path}", "note"),
        )
