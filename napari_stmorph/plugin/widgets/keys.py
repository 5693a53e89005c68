"""The reader's keys."""

from collections.abc import Callable, Mapping
from typing import Any

from napari.components import ViewerModel

HELP = """\
A  accept      R  reject      N  next
D  add a lesion      T  target
P  paint      E  erase      Ctrl+Z  undo
F  flick      G  warped      Q  sequence
H  hide outlines      W  whole slice
Shift+A, C, S  planes      ← →  slices"""


class Keys:
    """Binds keys, and on `release` gives back what they did before."""

    def __init__(self) -> None:
        self._replaced: list[tuple[dict[Any, Any], Any, Any, Any]] = []

    def bind(self, owner: ViewerModel, actions: Mapping[str, Callable[[], Any]]) -> None:
        keymap, before = owner.keymap, dict(owner.keymap)
        for name, action in actions.items():
            owner.bind_key(name, lambda _, action=action: action(), overwrite=True)
        for key, ours in keymap.items():
            if ours is not before.get(key):
                self._replaced.append((keymap, key, ours, before.get(key)))

    def release(self) -> None:
        while self._replaced:
            keymap, key, ours, before = self._replaced.pop()
            if keymap.get(key) is ours:
                del keymap[key]
                keymap.update({key: before} if before else {})
