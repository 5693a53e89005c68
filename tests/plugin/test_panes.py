"""The visits side by side, on a real canvas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from napari.layers import Image as ImageLayer
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from window import (
    NODULE,
    TUMOUR,
    add_pair,
    close_panel,
    lesion_at,
    open_panel,
    press,
    settle,
    slices,
    solve,
    type_key,
    volumes,
    with_tumour,
)

from napari_stmorph.plugin.display.framing import Framing
from napari_stmorph.plugin.display.marks import edges_of
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.plugin.layers.place import Place
from napari_stmorph.report.pictures import OUTLINE_COLOUR
from napari_stmorph.result.result import aligned_pair


def panes_on_screen(panel, folder, choose):
    """Each pane's pixels, by way of the button that saves them."""
    QApplication.processEvents()
    choose(folder / "view.png")
    press(panel, panel.exporting.picture_button)
    picture = np.asarray(Image.open(folder / "view.png").convert("RGB")).astype(int)
    boxes = [pane.toRect() for pane in panel.captions.widget.panes()]
    return [picture[box.top() : box.bottom(), box.left() : box.right()] for box in boxes]


def drag(panel, pane, *path):
    """With the real mouse, through indices of the visit in a pane."""
    widget = panel.captions.widget
    notes, canvas = widget.read(), widget.parent()
    box, framing = list(widget.panes())[pane], notes.framings[notes.panes[pane].visit]
    spots = [QPoint(*at) for at in widget.to_pane(box, framing, np.array(path)).round().tolist()]
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=spots[0])
    QTest.mouseMove(canvas, spots[-1])
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=spots[-1])
    settle(panel)


def span_of(is_shown):
    """The top, bottom, left and right of the large piece that lies nearest the middle."""
    pieces, _ = ndimage.label(is_shown, np.ones((3, 3)))
    boxes = np.array([[(at.start, at.stop) for at in box] for box in ndimage.find_objects(pieces)])
    boxes = boxes[np.ptp(boxes, axis=2).min(axis=1) > 30]
    distances = np.linalg.norm(boxes.mean(axis=2) - np.divide(is_shown.shape, 2), axis=1)
    return boxes[distances.argmin()].ravel()


def white(pane):
    return span_of(ndimage.binary_closing(pane.min(axis=-1) > 235, iterations=3))


def cells(viewer):
    grid, layers = viewer.canvas.grid, viewer.layers
    return [[layers[at].name for at in held] for _, held in grid.iter_viewboxes(layers) if held]


PANES = [["earlier (pane)"], ["later (pane)"], ["change (pane)"]]


def test_each_visit_shows_undeformed_with_its_own_outline_and_takes_the_mouse(
    viewer, tmp_path, choose, answers
):
    earlier, later = with_tumour()
    earlier = np.roll(earlier, (2, -1, 2), (0, 1, 2))
    add_pair(viewer, (earlier, later), scale=(2, 2, 2), translate=(5, -30, 11), units="mm")
    panel = open_panel(viewer)
    solve(panel)
    reader, camera = panel.lesions.reader, viewer.scene.camera
    assert cells(viewer) == PANES
    assert panel.tabs.currentWidget() is panel.lesions
    assert panel.lesions.table.height() > 0.2 * panel.native.height()
    camera.orientation2d = ("up", "left")  # the outlines and the mouse must turn with the scan
    reader.go_to(number := lesion_at(panel, TUMOUR).number)
    camera.center = np.add(camera.center, (0, 2, 3))
    before, _ = panes = panes_on_screen(panel, tmp_path, choose)[:2]
    voxel = 2 * camera.zoom
    for pane, width in zip(panes, (5, 9), strict=True):
        is_axis = pane[..., 2] - pane[..., 0] > 60  # its handles interrupt the outline
        outline = span_of(is_axis | (np.abs(pane - OUTLINE_COLOUR).max(axis=-1) < 90))
        np.testing.assert_allclose(outline, white(pane), atol=voxel)
        assert np.ptp(white(pane)[:2]) == pytest.approx(width * voxel, abs=voxel)
    middles = [white(pane).reshape(2, 2).mean(axis=1) for pane in panes]
    np.testing.assert_allclose(*middles, atol=voxel)

    type_key(panel, "F")
    flicked = panes_on_screen(panel, tmp_path, choose)[1]
    np.testing.assert_allclose(white(flicked), white(before), atol=2)
    assert panel.captions.notes().panes[1].caption == "Earlier"
    type_key(panel, "G")
    assert panel.captions.notes().panes[0].caption == "Earlier, warped"

    type_key(panel, "D")
    assert [pane.caption for pane in panel.captions.notes().panes] == ["Earlier", "Later", "Change"]
    type_key(panel, "W")
    nodule, across = np.add(NODULE, (2, -1, 2)), np.array([0, 0, 2.5])
    drag(panel, 0, nodule - across, nodule + across)
    assert reader.current == lesion_at(panel, NODULE).number != number
    drag(panel, 1, TUMOUR)
    assert reader.current == number
    reader.go_to(number)
    near, far = (axis := reader.lesions[number].outlines[1].long_axis).ends
    centre = camera.center
    drag(panel, 1, near, near + (near - far) / 4)
    assert reader.lesions[number].outlines[1].lengths[0] == pytest.approx(1.25 * axis.length, 0.03)
    assert camera.center == centre
    type_key(panel, "Z", "Control")
    assert reader.lesions[number].outlines[1].lengths[0] == axis.length

    slice_shown = viewer.dims.current_step[1]
    type_key(panel, "Right")
    assert viewer.dims.current_step[1] == slice_shown + 1
    type_key(panel, "H")
    assert not panel.captions.notes().panes[1].marks
    type_key(panel, "S", "Shift")
    assert viewer.dims.displayed == (1, 2)
    for pane in panel.captions.notes().panes[:2]:
        areas = (reader.review.label_map(pane.visit) == number).sum(axis=(0, 1))
        assert areas[int(pane.footer.split()[1])] == areas.max()
    camera.orientation2d = ("down", "right")

    answers.append("Discard")
    close_panel(viewer)
    assert not viewer.canvas.grid.enabled
    assert viewer.canvas.grid.stride == 1
    assert viewer.layers["later"].visible
    assert not viewer.keymap


@pytest.fixture
def panel(model):
    add_pair(model, slices())
    panel = open_panel(model)
    solve(panel)
    return panel


def test_the_panes_and_the_film_share_one_window(panel):
    shown = panel.session.shown
    shown.get("earlier pane").contrast_limits, shown.get("later pane").gamma = (100, 600), 0.5
    panel.views.toggles["checkerboard"].value = True
    settle(panel)
    for role in ("earlier pane", "later pane", "film", "checkerboard"):
        assert (shown.get(role).contrast_limits, shown.get(role).gamma) == ([100, 600], 0.5)


def test_the_panes_give_way_to_the_users_layers_and_come_back(model, panel):
    mask = model.add_labels(np.ones((48, 56), np.uint8))
    settle(panel)
    assert not model.canvas.grid.enabled
    assert [layer.name for layer in model.layers if layer.visible] == [PANES[1][0], mask.name]
    model.canvas.grid.enabled = True  # napari's own button
    settle(panel)
    assert cells(model) == PANES
    model.layers.move(len(model.layers) - 1, 0)
    settle(panel)
    assert cells(model) == PANES
    model.layers.remove(PANES[0][0])
    settle(panel)
    assert [layer.name for layer in model.layers if layer.visible] == [
        "earlier",
        "later",
        mask.name,
    ]
    press(panel, panel.view_bar.layouts[Layout.SIDE_BY_SIDE])
    assert cells(model) == PANES


def test_a_step_of_the_slider_is_the_thinnest_slice_on_show(model):
    earlier, later = volumes()
    model.add_image(
        np.repeat(earlier, 2, axis=0), scale=(1500, 2500, 2000), translate=(-750, 0, 0), units="um"
    )
    model.add_image(later[2:], scale=(3, 2.5, 2), translate=(6, 0, 0), units="mm")
    panel = open_panel(model)
    solve(panel)
    assert model.dims.nsteps[0] == 1
    footers = []
    for step in range(model.dims.nsteps[1]):
        model.dims.set_current_step(1, step)
        footers.append([pane.footer for pane in panel.captions.notes().panes[:2]])
    for seen, count in zip(zip(*footers, strict=True), (40, 18), strict=True):
        assert set(seen) - {"not scanned here"} == {f"slice {at}" for at in range(count)}
    assert len(footers) <= 42
    press(panel, panel.view_bar.layouts[Layout.FILM])
    assert model.dims.nsteps[0] == 25


def test_scrolling_off_a_solved_slice_shows_the_scans_again(model):
    add_pair(model, volumes())
    panel = open_panel(model)
    panel.scans.whole.value = False
    solve(panel)
    solved = model.dims.point[1]
    model.dims.set_point(1, solved + 1)
    assert [layer.name for layer in model.layers if layer.visible] == ["earlier", "later"]
    press(panel, panel.view_bar.layouts[Layout.SIDE_BY_SIDE])
    assert (cells(model), model.dims.point[1]) == (PANES, solved)


def test_across_contrasts_there_are_two_panes_and_no_change_or_findings(model, panel):
    model.layers["earlier"].data = 1e4 - 5 * model.layers["earlier"].data
    panel.form.controls["appearance"].value = "self-similarity"
    solve(panel)
    assert cells(model) == PANES[:2]
    assert "differ in contrast" in panel.message.text()
    assert "differ in contrast" in panel.views.notes.text()
    assert not panel.tabs.isTabVisible(panel.tabs.indexOf(panel.findings))
    assert panel.views.toggles["change"].native.isHidden()
    aligned = model.layers[PANES[0][0]]
    assert np.ptp(aligned.data) == pytest.approx(np.ptp(aligned.contrast_limits), rel=0.6)


def test_the_change_pane_shows_no_shading(model):
    earlier, later = with_tumour()
    add_pair(model, (earlier * np.linspace(0.8, 1.2, 32), later), scale=(2, 2, 2), units="mm")
    panel = open_panel(model)
    result = solve(panel).film
    pair, shown = aligned_pair(result), model.layers["change (pane)"].data
    np.testing.assert_array_equal(shown, pair.leading.unshaded_change * pair.body * pair.covered)
    assert np.abs(shown[pair.body]).mean() < np.abs(result.change[pair.body]).mean()


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from((-1, 1))] * 3))
def test_a_visit_in_any_voxel_order_is_turned_onto_the_last_and_never_resampled(axes, signs):
    last = np.arange(24.0).reshape(2, 3, 4)
    place, spacing = Place.of(ImageLayer(last, scale=(3, 2, 1), rgb=False)), np.array([3.0, 2, 1])
    stored = last.transpose(axes)[tuple(slice(None, None, sign) for sign in signs)]
    framing = Framing.of(place, stored.shape, np.diag(spacing)[:, axes] * signs, spacing)
    np.testing.assert_array_equal(framing.turned(stored), last)
    index = np.argwhere(stored == 7)[0]
    assert last[tuple(framing.to_layer(index).astype(int))] == 7
    np.testing.assert_array_equal(framing.to_visit(framing.to_layer(index)), index)
    shifted = framing.shifted(index, np.array([30, 20, 10]))
    np.testing.assert_allclose(
        shifted.place.world(shifted.to_layer(index)), (30, 20, 10), atol=0.01
    )


@given(arrays(bool, (5, 6)))
def test_an_outline_encloses_exactly_its_pixels(mask):
    lines = edges_of(mask)
    upright = lines[lines[:, 0, 1] == lines[:, 1, 1]].mean(axis=1)
    for row, column in np.ndindex(mask.shape):
        crossings = np.sum((upright[:, 0] == row) & (upright[:, 1] < column))
        assert crossings % 2 == mask[row, column]
