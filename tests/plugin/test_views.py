"""What can be shown of a result."""

import threading

import numpy as np
import pytest
from scipy import ndimage
from window import add_pair, open_panel, press, run, settle, show, slices, volumes, wait_until

from napari_stmorph.plugin.display.panes import Layout
from napari_stmorph.result.result import aligned_pair


@pytest.fixture
def viewer(model):
    return model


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
    change = aligned_pair(result).leading.unshaded_change
    for role, values in (("change", change), ("growth", np.log(result.jacobian))):
        layer = show(panel, role)
        np.testing.assert_allclose(layer.data[14:34, 18:38], values[14:34, 18:38], atol=1e-6)
        assert layer.contrast_limits[0] == -layer.contrast_limits[1] < 0
        (_, _, blue, _), (*_, opacity), (red, _, _, _) = layer.colormap.map([0, 0.5, 1])
        assert (blue, opacity, red) == (1, 0, 1)
    assert show(panel, "change") is None
    viewer.layers.remove(layer)
    assert not panel.views.toggles["growth"].value
    assert not {"change", "growth"} & set(panel.session.shown.by_role)


def test_overlays_leave_out_the_air_and_what_one_scan_lacks(viewer):
    earlier, later = slices()
    later[22:26, 26:30] = earlier[22:26, 26:30] = 0  # as dark as air, but inside the body
    add_pair(viewer, (earlier[:, :38], later))
    panel = open_panel(viewer)
    run(panel)
    growth = show(panel, "growth").data
    assert growth[23, 27] != 0 != growth[24, 15]
    assert not growth[:6, :12].any()
    assert not growth[:, 41:].any()
    press(panel, panel.view_bar.warp_button)
    assert later[24, 42] > 300 > panel.session.shown.get("earlier pane").data[24, 42]
    for role in ("arrows", "grid"):
        vectors = show(panel, role).data
        spots = vectors[vectors[:, 0, 0] == 24, 0, 1:]
        assert np.linalg.norm(spots - (23.5, 27.5), axis=1).max() < 24
        assert spots[:, 1].max() < 41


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


def test_in_a_volume_the_grid_follows_the_plane_on_screen(viewer):
    add_pair(viewer, volumes())
    panel = open_panel(viewer)
    run(panel)
    grid = show(panel, "grid")
    viewer.dims.set_current_step(1, 13)
    wait_until(lambda: set(grid.data[:, 0, 1]) == {13})


def test_the_view_tab_says_what_auto_chose_and_not_what_was_given(panel):
    stiffness = panel.session.outcome.film.chosen["length_scale"]
    assert f"Stiffness: {stiffness:.3g} px" in panel.views.notes.text()
    panel.form.controls["prealign"].value = None
    run(panel)
    assert "Pre-alignment" not in panel.views.notes.text()


def test_the_sizes_page_outlines_the_main_organ_and_gives_its_change(panel):
    panel.view_bar.show_layout(Layout.SIDE_BY_SIDE)
    panel.tabs.setCurrentWidget(panel.sizes)
    panel.sizes.measure_organ()
    settle(panel)
    result = panel.session.outcome.film
    assert f"{abs(result.growth()['ratio'][0] - 1):.2%}" in panel.sizes.organ.text()
    (mark,) = panel.captions.notes().panes[1].marks
    np.testing.assert_array_equal(mark.mask, aligned_pair(result).organ)


def test_a_pairs_structures_are_followed_and_exported(viewer, tmp_path, choose):
    radius = np.hypot(*np.mgrid[-32:32, -32:32])
    texture = 200 + 30 * np.sin(np.indices(radius.shape) / 2.5).sum(axis=0)
    add_pair(viewer, [(radius < 28) * texture + 400 * (radius < size) for size in (6, 9)])
    labels = viewer.add_labels(2 * (radius < 6))
    panel = open_panel(viewer)
    run(panel)
    press(panel, panel.sizes.measure_button)
    assert "Choose Labels" in panel.message.text()
    panel.sizes.structures.box.value = labels
    press(panel, panel.sizes.measure_button)
    label, before, after, growth, motion = (panel.sizes.table.item(0, at).text() for at in range(5))
    expected = panel.session.outcome.film.growth(labels.data)
    assert (label, int(before)) == ("2", np.count_nonzero(labels.data))
    assert float(after) == pytest.approx(np.pi * 81, rel=0.15)
    assert [growth, motion] == [f"{expected[n][0] - 1:+.0%}" for n in ("ratio_followed", "ratio")]
    assert np.sum(viewer.layers["followed labels"].data == 2) == pytest.approx(
        float(after), rel=0.1
    )
    choose(tmp_path)
    press(panel, panel.exporting.all_button)
    assert "ratio_followed" in (tmp_path / "growth.csv").read_text()
