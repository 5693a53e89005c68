"""What each key does. Verdicts and steps act on the list on show: lesions, or findings."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from napari_stmorph.plugin.display.orientation import PLANES
from napari_stmorph.plugin.pages.lesions import TOOL_KEYS

if TYPE_CHECKING:
    from napari_stmorph.plugin.panel import Panel


def shortcuts(panel: "Panel") -> dict[str, Callable[[], Any]]:
    bar, reader, tools = panel.view_bar, panel.lesions.reader, panel.lesions.tools

    def on_lesions(action: Callable[..., None], *arguments: Any) -> Callable[[], None]:
        def act() -> None:
            panel.tabs.setCurrentWidget(panel.lesions)
            action(*arguments)

        return act

    return {
        "A": lambda: panel.listed.accept(),
        "R": lambda: panel.listed.reject(),
        "U": lambda: panel.listed.undecide(),
        "N": lambda: panel.listed.step(),
        "Shift-N": lambda: panel.listed.step(-1),
        "T": on_lesions(reader.switch_target),
        "Shift-T": on_lesions(reader.switch_target, "node"),
        "Control-Z": on_lesions(reader.undo),
        **{key: on_lesions(tools.take, tool) for tool, key in TOOL_KEYS.items()},
        "Escape": tools.lay_down,
        "[": lambda: tools.resize_brush(-1),
        "]": lambda: tools.resize_brush(1),
        "F": bar.flick,
        "G": bar.switch_warp,
        "Q": bar.next_sequence,
        "Shift-Q": lambda: bar.next_sequence(-1),
        "S": bar.switch_panes,
        "W": bar.show_whole,
        "H": panel.captions.switch_outlines,
        **{f"Shift-{p[0].upper()}": functools.partial(bar.show_plane, p) for p in PLANES},
    }
