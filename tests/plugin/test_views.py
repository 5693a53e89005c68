"""What can be shown of a result."""

import threading

import numpy as np
import pytest
from scipy import ndimage
from window import add_pair, open_panel, press, run, settle, show, slices, volumes, wait_until


@pytest.fixture
def panel(viewer):
    add_pair(viewer, slices(), scale=(2, 2), translate=(10, 20))
    panel = open_panel(viewer)
    run(panel)
    return panel


def frames_played(viewer, count):
    seen = []

    def note():
        seen.append(viewer.dims.current_step[0])

    viewer.dims.events.point.connect(note)
    wait_until(lambda: len(seen) >= count)
    viewer.dims.events.point.disconnect(note)
    return seen[:count]


def test_the_film_bounces_or_loops_and_pauses(viewer, panel):
    panel.form.frames.value = 3
    settle(panel)
    viewer.dims.set_current_step(0, 0)
    panel.views.play_button.native.click()
    assert frames_played(viewer, 5) == [1, 2, 1, 0, 1]
    panel.views.bounce.value = False
    assert frames_played(viewer, 4) == [2, 0, 1, 2]
    press(panel, panel.views.play_button)
    assert panel.views.play_button.text == "Play"


def test_playing_makes_each_frame_once_and_off_the_gui_thread(viewer, panel, monkeypatch):
    result, made = panel.session.outcome.film, []
    frames = result.frames

    def watched(times, *arguments):
        made.append((times.item(), threading.current_thread()))
        return frames(times, *arguments)

    panel.form.frames.value = 4
    settle(panel)
    viewer.dims.set_current_step(0, 0)
    monkeypatch.setattr(result, "frames", watched)
    panel.views.play_button.native.click()
    frames_played(viewer, 7)
    times, threads = zip(*made, strict=True)
    assert len(set(times)) == len(times) >= 2
    assert threading.main_thread() not in threads


def test_the_film_can_show_motion_or_change_alone(viewer, panel):
    for part in ("motion", "change"):
        panel.views.part.value = part
        settle(panel)
        expected = panel.session.outcome.film.frames(np.linspace(0, 1, 25), part)
        np.testing.assert_array_equal(viewer.layers[f"film ({part} only)"].data, expected)


def test_a_deleted_film_comes_back_with_play(viewer, panel):
    viewer.layers.remove("film")
    press(panel, panel.views.play_button)
    first, second = frames_played(viewer, 2)
    assert abs(second - first) == 1


def test_the_maps_diverge_from_zero_and_come_and_go(viewer, panel):
    result = panel.session.outcome.film
    for role, values in (("change", result.change), ("growth", np.log(result.jacobian))):
        layer = show(panel, role)
        np.testing.assert_array_equal(layer.data, values)
        assert layer.contrast_limits[0] == -layer.contrast_limits[1] < 0
        (_, _, blue, _), (*_, opacity), (red, _, _, _) = layer.colormap.map([0, 0.5, 1])
        assert (blue, opacity, red) == (1, 0, 1)
    assert show(panel, "change") is None
    viewer.layers.remove(layer)
    assert not panel.views.toggles["growth"].value
    assert len(viewer.layers) == 3


def test_the_alignment_is_checked_against_the_warped_scan(panel):
    result = panel.session.outcome.film
    board = show(panel, "checkerboard").data
    np.testing.assert_array_equal(board[21:28, 21:28], result.fixed[21:28, 21:28])
    np.testing.assert_allclose(board[21:28, 28:35], (result.fixed - result.change)[21:28, 28:35])
    colours = show(panel, "two colours").data.astype(float)
    assert np.abs(colours[..., 0] - colours[..., 1]).mean() < 2 < colours.std()


def test_the_grid_and_the_arrows_move_with_the_tissue(panel):
    result = panel.session.outcome.film
    grid = show(panel, "grid").data
    start, end = (grid[grid[:, 0, 0] == frame, 0, 1:] for frame in (0, 24))
    inside = (np.abs(start - (24, 28)) < 12).all(axis=1)
    arrived = result.warp_points(start[inside], to="fixed")
    np.testing.assert_allclose(end[inside], arrived, atol=0.02)
    assert np.abs(end - start)[inside].max() > 1

    arrows = show(panel, "arrows").data
    spots, directions = arrows[arrows[:, 0, 0] == 24, :, 1:].transpose(1, 0, 2)
    moved = [-ndimage.map_coordinates(part, spots.T) for part in result.displacement]
    assert np.corrcoef(np.transpose(moved).ravel(), directions.ravel())[0, 1] > 0.9


def test_a_volumes_findings_are_listed_and_a_row_jumps_there(viewer):
    earlier, later = volumes()
    z, y, x = np.indices(later.shape)
    lesion = np.sqrt((3 * (z - 13)) ** 2 + (2.5 * (y - 9)) ** 2 + (2 * (x - 16)) ** 2) < 8
    placed = {"scale": (3, 2.5, 2), "translate": (-40, 7, 100), "units": "mm"}
    _, source = add_pair(viewer, (earlier, later + 700 * lesion), **placed)
    panel = open_panel(viewer)
    panel.scans.whole.value = True
    run(panel)
    grid = show(panel, "grid")
    table = panel.findings.table
    assert table.rowCount() == 1
    assert table.item(0, 0).text() == "brighter"
    assert table.horizontalHeaderItem(1).text() == "Size, mm³"
    size = float(table.item(0, 1).text().replace(",", ""))
    assert size == pytest.approx(15 * lesion.sum(), rel=0.3)

    table.selectRow(0)
    settle(panel)
    centre = source.data_to_world((13, 9, 16))
    assert viewer.dims.point[:2] == (24, centre[0])
    assert viewer.scene.camera.center[1:] == centre[1:]
    assert viewer.layers["findings"].get_value(centre, world=True) == 1
    wait_until(lambda: set(grid.data[:, 0, 1]) == {13})  # the grid follows the plane on screen
