"""The panes of a sight as napari layers."""

from dataclasses import astuple
from typing import Any

import numpy as np

from napari_stmorph.plugin.display import overlays
from napari_stmorph.plugin.display.pane_data import PaneData
from napari_stmorph.plugin.display.sight import Content, Pane, Sight
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.layers.place import METADATA_KEY
from napari_stmorph.plugin.runs.outcomes import Match, Outcome

Limits = tuple[float, float]
Window = tuple[str, int]  # a sequence, and the visit whose units its scans are shown in
MOST_REMEMBERED_MAPS = 6


class PaneLayers:
    """Scans are shown at once. A change or a warped scan is blank until `make` has made it."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._maps: dict[tuple[Any, ...], tuple[np.ndarray, Limits]] = {}
        self._ranges: dict[Window, Limits] = {}
        # As the reader last set them, so that each sequence keeps its own.
        self.limits: dict[Window, Limits] = {
            overlays.leading_window(outcome): outcome.greys["contrast_limits"]
        }

    def is_ready(self, pane: Pane) -> bool:
        return pane.content is Content.SCAN or _key(pane) in self._maps

    def make(self, pane: Pane) -> None:
        """This is slow, and another thread may call it."""
        if self.is_ready(pane):
            return
        if pane.content is Content.CHANGE:
            made = overlays.visible_change(self._outcome.aligned(pane.visit), pane.sequence)
        else:
            made = overlays.warped_scan(self._outcome, pane.visit, pane.sequence), (0.0, 1.0)
        latest = list(self._maps.items())[1 - MOST_REMEMBERED_MAPS :]
        self._maps = dict([*latest, (_key(pane), made)])  # replaced whole, so it needs no lock

    def layer(self, sight: Sight, pane: Pane) -> LayerData:
        outcome, framing = self._outcome, sight.framings[pane.visit]
        visit, noted = outcome.visits[pane.visit], {}
        if pane.content is Content.SCAN:
            values, limits = visit.sequences[pane.sequence].values, None
        else:
            blank = np.broadcast_to(np.float32(0), visit.shape), (-1.0, 1.0)
            values, limits = self._maps.get(_key(pane), blank)
        if pane.content is Content.CHANGE:
            match = Match(pane.visit)
            style = {"colormap": overlays.DIVERGING_ON_BLACK, "contrast_limits": limits}
        else:
            scanned = pane.visit - (pane.content is Content.WARPED)
            match = outcome.matches[scanned, pane.sequence]
            window = pane.sequence, match.reference
            style = {**outcome.greys, "contrast_limits": self._limits_of(window)}
            noted = {"window": window, "range": self._range_of(window)}
        data = PaneData(framing.turned(values), match.gain, match.offset)
        name = pane.role.replace("pane", "(pane)")
        _, keywords, kind = overlays.as_layer(
            data, outcome, pane.role, "image", framing.place, name=name, **style
        )
        keywords["metadata"][METADATA_KEY] |= noted
        return data, keywords, kind

    def _limits_of(self, window: Window) -> Limits:
        if window not in self.limits:
            offered = self._outcome.windows(window[1], window[0])
            self.limits[window] = astuple(next(iter(offered.values())))
        return self.limits[window]

    def _range_of(self, window: Window) -> Limits:
        if window not in self._ranges:
            values = self._outcome.visits[window[1]].sequences[window[0]].values
            self._ranges[window] = float(values.min()), float(values.max())
        return self._ranges[window]


def _key(pane: Pane) -> tuple[Any, ...]:
    return pane.content, pane.visit, pane.sequence
