"""How the result is shown: the window, the film's controls, and a toggle for each other layer."""

import functools
from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox, Container, Label
from qtpy.QtCore import QTimer

from napari_stmorph.plugin.display import motion, overlays
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import Place, plane_on_screen
from napari_stmorph.plugin.pages.player import Player
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.runs.wording import describe_choices
from napari_stmorph.plugin.session import Session
from napari_stmorph.plugin.widgets.frame import Message
from napari_stmorph.plugin.widgets.parts import button, choice_box, row, tight

PLANE_DELAY_MILLISECONDS = 100
_PARTS = [("motion and change", "both"), ("motion only", "motion"), ("change only", "change")]
# By role: the function that draws it, its label and its tooltip.
_TOGGLES: dict[str, tuple[Callable[..., LayerData], str, str]] = {
    "change": (overlays.change, "Change", "What motion does not explain. Orange is brighter later"),
    "growth": (overlays.growth, "Growth", "The log Jacobian. Orange grew, and blue shrank"),
    "grid": (motion.grid, "Grid", "A grid that deforms with the film"),
    "arrows": (motion.arrows, "Arrows", "The velocity u, as the film plays"),
    "checkerboard": (overlays.checkerboard, "Checkerboard", "Aligned edges run on unbroken"),
    "two colours": (overlays.two_colours, "Two colours", "Earlier in magenta, later in green"),
}
_WITH_TIME = ("film", "carried labels", "grid", "arrows")


class Views(Container):
    def __init__(self, session: Session, frames: Callable[[], int]) -> None:
        self._session, self._frames = session, frames
        self._jobs: dict[str, Job] = {}
        self._player = Player(session)
        self._layout = session.panes.layout
        self._windows: list[tuple[str, tuple[float, float]]] = []
        self._offered: object = None
        self.playing = False
        self.play_button = button("Play", "Play or pause the film", self._toggle_play)
        self.bounce = CheckBox(value=True, text="Bounce", tooltip="Play back and forth")
        self.part = choice_box(choices=_PARTS, tooltip="What the film shows")
        self.toggles = {
            role: CheckBox(text=text, tooltip=tooltip)
            for role, (_, text, tooltip) in _TOGGLES.items()
        }
        self.keep = CheckBox(text="Keep this run", tooltip="The next run will not replace it")
        cells = [*self.toggles.values(), self.keep]
        rows = [row(*cells[at : at + 2], stretch=(1, 1)) for at in range(0, len(cells), 2)]
        self.play_button.min_width = 56
        controls = row(self.play_button, self.bounce, self.part, stretch=(0, 0, 1))
        self.windows = choice_box(choices=lambda _: self._windows, tooltip="The same in every pane")
        window = row(Label(value="Window"), self.windows, stretch=(0, 1))
        super().__init__(widgets=[window, controls, *rows], labels=False)
        self.notes = Message(most=40)
        tight(self).native.layout().addWidget(self.notes, 1)

        self._plane: tuple[int | None, ...] = ()
        self._plane_delay = QTimer(self.native, interval=PLANE_DELAY_MILLISECONDS, singleShot=True)
        self._plane_delay.timeout.connect(lambda: self.draw("grid", "arrows"))
        self.bounce.changed.connect(lambda on: setattr(self._player, "bounce", on))
        self.keep.changed.connect(lambda on: setattr(session, "keep_layers", on))
        self.part.changed.connect(self._show_part)
        self.windows.native.activated.connect(lambda: session.panes.set_window(self.windows.value))
        for role, toggle in self.toggles.items():
            toggle.changed.connect(lambda on, role=role: self._toggle(role, on))
        session.panes.changed.connect(self._follow_layout)
        session.presented.connect(self._show_outcome)
        session.assessed.connect(self._write_notes)
        session.looked.connect(self._offer_windows)
        session.listen(session.viewer.layers.events.removed, self._follow_removal)
        session.listen_to_sliders(self._follow_plane)

    def look(self, place: Place | None = None) -> overlays.Look:
        """For the outcome on show, or for one that will lie at `place`."""
        plane = self._plane if place is None else plane_on_screen(self._session.viewer.dims, place)
        return overlays.Look(self._frames(), self.part.value, plane, self._player.frame)

    def play(self, playing: bool) -> None:
        self.playing = playing
        self.play_button.text = "Pause" if playing else "Play"
        self._player.play(playing)

    def rest_at_end(self) -> None:
        """Outlines lie on the last scan, so a film on show stops at its last frame."""
        if self._layout is Layout.FILM:
            self.play(False)
            self._player.go_to(-1)

    def follow_layers(self) -> None:
        for role, toggle in self.toggles.items():
            with toggle.changed.blocked():
                toggle.value = self._session.shown.get(role) is not None

    def redraw_frames(self) -> None:
        self.draw(*_WITH_TIME)

    def draw(self, *roles: str) -> None:
        """Bring these layers up to date with the outcome and the controls."""
        session, outcome, look = self._session, self._session.outcome, self.look()
        for role in roles:
            session.jobs.drop(self._jobs.pop(role, None))
            if (drawer := self._drawer(role)) is None:
                session.remove(role)
            else:
                work = functools.partial(drawer, outcome, look)
                self._jobs[role] = session.later(work, session.show)

    def _drawer(self, role: str) -> Callable[..., LayerData] | None:
        outcome = self._session.outcome
        if role == "film":
            return overlays.film if outcome else None
        if role == "carried labels":
            has_labels = outcome is not None and outcome.labels is not None
            return overlays.carried_labels if has_labels else None
        return _TOGGLES[role][0] if self._offers(role) and self.toggles[role].value else None

    def _offers(self, role: str) -> bool:
        outcome = self._session.outcome
        return (
            outcome is not None
            and outcome.last == 1
            and (role != "change" or outcome.is_comparable(1))
        )

    def _toggle(self, role: str, on: bool) -> None:
        """Overlays need one pane, and those that move need the film."""
        self.draw(role)
        if on and role in _WITH_TIME:
            self._session.show_layout(Layout.FILM)
        elif on and self._layout is not Layout.FILM:
            self._session.show_layout(Layout.ONE_PANE)

    def _show_part(self) -> None:
        self.draw("film")
        self._session.show_layout(Layout.FILM)

    def _follow_layout(self) -> None:
        if self._layout is not (layout := self._session.panes.layout):
            self._layout = layout
            self.play(layout is Layout.FILM and not self._session.closed)
            if layout is not Layout.FILM:
                self._session.panes.scroll_slices()

    def _show_outcome(self) -> None:
        self._session.jobs.drop(self._jobs.pop("film", None))
        self.keep.value = False
        for role, toggle in self.toggles.items():
            toggle.visible = self._offers(role)
        self._follow_plane()
        self._plane_delay.stop()
        self.draw("carried labels", *self.toggles)
        self.play(self._layout is Layout.FILM)

    def _write_notes(self) -> None:
        outcome = self._session.outcome
        notes = [describe_choices(outcome) if outcome else "", *self._session.warnings]
        self.notes.say("\n\n".join(filter(None, notes)))

    def _offer_windows(self) -> None:
        """Those of the sequence on show."""
        if (sight := self._session.sight) is None or (
            sight.outcome,
            sight.sequence,
        ) == self._offered:
            return
        outcome, self._offered = sight.outcome, (sight.outcome, sight.sequence)
        scanned = [
            at for at, visit in enumerate(outcome.visits) if sight.sequence in visit.sequences
        ]
        windows = outcome.windows(scanned[-1], sight.sequence)
        self._windows = [(name, (each.low, each.high)) for name, each in windows.items()]
        self.windows.reset_choices()

    def _toggle_play(self) -> None:
        session, playing = self._session, not self.playing
        if session.outcome and session.shown.get("film") is None:  # the user deleted it
            session.show(overlays.film(session.outcome, self.look()))
        session.show_layout(Layout.FILM)
        self.play(playing)

    def _follow_removal(self, event: Any) -> None:
        role = self._session.shown.release(event.value)
        if role == "film":
            self.play(False)
        elif role in self.toggles:
            self.toggles[role].value = False

    def _follow_plane(self) -> None:
        """In a volume, the grid and the arrows are drawn for the plane on screen."""
        outcome, dims = self._session.outcome, self._session.viewer.dims
        if outcome is None or dims.ndim < outcome.place.ndim:
            return
        if self._plane != (plane := plane_on_screen(dims, outcome.place)):
            self._plane = plane
            self._plane_delay.start()
