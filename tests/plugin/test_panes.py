"""The visits side by side, on a real canvas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from window import (
    LESIONS,
    add_pair,
    close_panel,
    open_panel,
    press,
    settle,
    slices,
    solve,
    type_key,
    volumes,
    with_lesions,
)

from napari_stmorph.plugin.display.annotations import edges_by_label
from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.report.pictures import OUTLINE_COLOUR


def panes_on_screen(panel, folder, choose):
    """Each pane's pixels, by way of the button that saves them."""
    QApplication.processEvents()
    choose(folder / "view.png")
    press(panel, panel.exporting.picture_button)
    picture = np.asarray(Image.open(folder / "view.png").convert("RGB")).astype(int)
    boxes = [pane.toRect() for pane in panel.captions.widget.panes()]
    return [picture[box.top() : box.bottom(), box.left() : box.right()] for box in boxes]


def middle(pane):
    return pane[len(pane) // 2, pane.shape[1] // 2]


def cells(viewer):
    grid, layers = viewer.canvas.grid, viewer.layers
    return [[layers[at].name for at in held] for _, held in grid.iter_viewboxes(layers) if held]


PANES = [["earlier (aligned)"], ["later (F flicks)", "findings"], ["change (pane)"]]


def test_each_pane_shows_the_finding_outlined_and_one_key_flicks(viewer, tmp_path, choose):
    add_pair(viewer, with_lesions(), scale=(2, 2, 2), translate=(5, -30, 11), units="mm")
    panel = open_panel(viewer)
    label = solve(panel).film.findings().labels[LESIONS[0]]
    assert cells(viewer) == PANES
    assert panel.tabs.currentWidget() is panel.findings
    assert panel.findings.table.height() > 0.35 * panel.native.height()
    viewer.scene.camera.orientation2d = ("up", "left")  # the outlines must turn with the scan
    panel.review.go_to(label)
    viewer.scene.camera.center = np.add(viewer.scene.camera.center, (0, 2, 3))
    earlier, later, change = panes = panes_on_screen(panel, tmp_path, choose)[:3]
    viewer.scene.camera.orientation2d = ("down", "right")
    assert middle(earlier).max() < 240 < middle(later).min()
    assert middle(change)[0] > 200 > 100 > middle(change)[2]
    lesion = ndimage.center_of_mass(np.abs(change - (255, 110, 20)).max(axis=-1) < 10)
    for pane in panes:
        pieces, _ = ndimage.label(np.abs(pane - OUTLINE_COLOUR).max(axis=-1) < 70, np.ones((3, 3)))
        ring = max(ndimage.find_objects(pieces), key=lambda box: box[0].stop - box[0].start)
        np.testing.assert_allclose([(at.start + at.stop) / 2 for at in ring], lesion, atol=8)

    type_key(panel, "F")
    first, flicked = panes_on_screen(panel, tmp_path, choose)[:2]
    np.testing.assert_allclose(middle(flicked), middle(first), atol=8)
    assert panel.captions.notes().captions[1] == "Earlier, aligned"
    type_key(panel, "N")
    assert panel.captions.notes().captions[1] == "Later"
    assert panel.review.current != label
    slice_shown = viewer.dims.current_step[1]
    type_key(panel, "Right")
    assert viewer.dims.current_step[1] == slice_shown + 1
    type_key(panel, "H")
    assert panel.captions.notes().outlines is None
    type_key(panel, "S", shift=True)
    assert viewer.dims.displayed == (1, 2)
    assert panel.review.layer.get_value(viewer.dims.point[1:], world=True) == panel.review.current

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
    shown.get("aligned").contrast_limits, shown.get("visit").gamma = (100, 600), 0.5
    panel.views.toggles["checkerboard"].value = True
    settle(panel)
    for role in ("aligned", "visit", "film", "checkerboard"):
        assert (shown.get(role).contrast_limits, shown.get(role).gamma) == ([100, 600], 0.5)


def test_the_panes_give_way_to_the_users_layers_and_come_back(model, panel):
    mask = model.add_labels(np.ones((48, 56), np.uint8))
    settle(panel)
    assert not model.canvas.grid.enabled
    assert [layer.name for layer in model.layers if layer.visible] == [
        PANES[1][0],
        mask.name,
        "findings",
    ]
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


def test_a_step_of_the_slider_is_one_slice_of_the_later_scan(model):
    earlier, later = volumes()
    model.add_image(
        np.repeat(earlier, 2, axis=0), scale=(1500, 2500, 2000), translate=(-750, 0, 0), units="um"
    )
    model.add_image(later[2:], scale=(3, 2.5, 2), translate=(6, 0, 0), units="mm")
    panel = open_panel(model)
    solve(panel)
    panel.view_bar.flick()
    assert model.dims.nsteps == (1, 18, 24, 28)
    model.dims.set_current_step(1, 5)
    assert panel.captions.notes().footer == "slice 5"
    press(panel, panel.view_bar.layouts[Layout.FILM])
    assert model.dims.nsteps[:2] == (25, 40)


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
    assert cells(model) == [PANES[0], PANES[1][:1]]
    assert "differ in contrast" in panel.message.text()
    assert "differ in contrast" in panel.views.notes.text()
    assert not panel.tabs.isTabVisible(panel.tabs.indexOf(panel.findings))
    assert panel.views.toggles["change"].native.isHidden()
    aligned = model.layers[PANES[0][0]]
    assert np.ptp(aligned.data) == pytest.approx(np.ptp(aligned.contrast_limits), rel=0.6)
    panel.findings.accept()
    panel.findings.step()
    assert "findings" not in model.layers


@given(arrays(np.uint8, (5, 6), elements={"min_value": 0, "max_value": 2}))
def test_an_outline_encloses_exactly_its_pixels(plane):
    edges = edges_by_label(plane)
    assert set(edges) == set(plane.ravel()) - {0}
    for label, lines in edges.items():
        upright = lines[lines[:, 0, 1] == lines[:, 1, 1]].mean(axis=1)
        for row, column in np.ndindex(plane.shape):
            crossings = np.sum((upright[:, 0] == row) & (upright[:, 1] < column))
            assert crossings % 2 == (plane[row, column] == label)
