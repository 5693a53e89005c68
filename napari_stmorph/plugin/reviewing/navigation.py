"""Take the panes to a region, with every visit shifted to it."""

from collections.abc import Mapping

import numpy as np

from napari_stmorph.plugin.display.camera import lengths_on_screen, look_at
from napari_stmorph.plugin.display.framing import Plane
from napari_stmorph.plugin.display.marks import Mark
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.display.tuning import TUNING, Tuning
from napari_stmorph.plugin.layers.lookup import go_to
from napari_stmorph.plugin.session import Session
from napari_stmorph.report.planes import box_from, widest_at


def close_in(
    session: Session, marks: Mapping[int, Mark], zoom: bool = True, tuning: Tuning = TUNING
) -> None:
    """`marks` holds the region at each visit that has it.

    Within the slice, the flow says what lies under what. Across it, each visit shows the slice in
    which the region was measured there.
    """
    if (sight := session.sight) is None or not marks:
        return
    is_hidden = session.panes.layout is Layout.SCANS
    session.show_layout(Layout.SIDE_BY_SIDE if is_hidden else session.panes.layout)
    dims, framings = session.viewer.dims, sight.framings
    main = marks[min(marks, key=lambda visit: abs(visit - sight.later))]
    middle = main.corner + np.array(main.mask.shape) // 2
    anchors = sight.outcome.everywhere(middle, main.visit)
    for visit, mark in marks.items():
        anchors[visit] = _in_best_slice(anchors[visit], mark, framings[visit].plane(dims))
    _line_up(session, anchors)
    if zoom:
        shown = [visit for visit in marks if visit in sight.visits] or [main.visit]
        longest = max(
            lengths_on_screen(
                dims, framings[at].place, framings[at].counts(marks[at].mask.shape)
            ).max()
            for at in shown
        )
        place = sight.outcome.place
        whole = lengths_on_screen(dims, place)
        side = max(tuning.close_up_factor * longest, tuning.least_close_up * whole.max())
        look_at(session.viewer, place, place.full_index(anchors[-1]), np.minimum(side, whole))


def show_whole(session: Session) -> None:
    """The whole of the later visit's slice, beside the slices that match it."""
    if (sight := session.sight) is not None and session.panes.is_reading:
        shape = sight.outcome.visits[sight.later].shape
        plane = sight.framings[sight.later].plane(session.viewer.dims)
        index = [size // 2 if at is None else at for size, at in zip(shape, plane, strict=True)]
        inside = np.clip(index, 0, np.subtract(shape, 1))
        _line_up(session, sight.outcome.everywhere(inside, sight.later))
    session.panes.fit()


def _line_up(session: Session, anchors: list[np.ndarray]) -> None:
    assert session.outcome is not None
    place, whole_voxels = session.outcome.place, tuple(index.round() for index in anchors)
    session.look(anchors=whole_voxels, flicked=False)
    go_to(session.viewer, place, place.full_index(whole_voxels[-1]), list(range(place.ndim)))


def _in_best_slice(index: np.ndarray, mark: Mark, plane: Plane) -> np.ndarray:
    """That of its axes, if they lie in a slice like `plane`, or else its widest."""
    across = [at is not None for at in plane]
    best = widest_at(mark.mask, box_from(mark.corner, mark.corner + mark.mask.shape))
    ends = [end for line in mark.lines for end in line.ends]
    if ends and not np.ptp(ends, axis=0)[across].any():
        best = ends[0]
    return np.where(across, best, index)
