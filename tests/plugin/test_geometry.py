"""Results lie exactly over their source, however the layers are laid out and stored."""

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.layers import Image
from scipy.spatial.transform import Rotation
from window import (
    add_pair,
    assert_film_joins,
    mean_distance,
    open_panel,
    refusal,
    run,
    show,
    slices,
    volumes,
)

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.plugin.display.lazy_film import LazyFilm
from napari_stmorph.plugin.layers import crops
from napari_stmorph.plugin.layers.geometry import geometry_of, place_of
from napari_stmorph.plugin.layers.place import Place

PLACED = {"scale": (3.0, 2.5, 2.0), "translate": (-40.0, 7.0, 100.5), "units": "mm"}


@pytest.fixture
def viewer(model):
    return model


def on_the_slice(viewer):
    panel = open_panel(viewer)
    panel.scans.whole.value = False
    return panel


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1), (1, 2, 0)])
def test_the_slice_on_screen_is_solved_and_covered_along_each_axis(viewer, order):
    earlier, later = add_pair(viewer, volumes(), **PLACED)
    viewer.dims.order = order
    viewer.dims.set_current_step(across := order[0], 11)
    panel = open_panel(viewer)
    panel.scans.whole.value = False
    panel.form.controls["match_intensity"].value = False  # so the film starts on the very values
    film = run(panel)
    assert film.data.shape[1 + across] == 1
    assert_film_joins(film, earlier.data.take(11, across), later.data.take(11, across))
    spacing = tuple(np.delete(PLACED["scale"], across))
    assert panel.session.outcome.film.options.spacing == pytest.approx(spacing)

    index = np.insert([5, 9], across, 0)
    spot = later.data_to_world(np.insert([5, 9], across, 11))
    for layer in (film, show(panel, "change"), show(panel, "grid")):
        np.testing.assert_allclose(layer.data_to_world([0, *index])[-3:], spot)
        assert layer.units[-3:] == later.units
    assert viewer.dims.nsteps == (25, *later.data.shape)
    assert viewer.dims.order[1:] == tuple(axis + 1 for axis in order)
    viewer.dims.set_current_step(0, 24)
    assert film.get_value((24, *spot), world=True) == pytest.approx(
        later.get_value(spot, world=True), abs=5
    )


def test_two_volumes_are_solved_whole_and_give_a_lazy_film(viewer):
    earlier, later = add_pair(viewer, volumes(), **PLACED)
    panel = open_panel(viewer)
    film = run(panel)
    assert isinstance(film.data, LazyFilm)
    assert_film_joins(film, earlier.data, later.data)
    np.testing.assert_allclose(film.extent.world[:, 1:], later.extent.world)
    assert panel.session.outcome.found.warped.GetOrigin() == PLACED["translate"][::-1]


@pytest.mark.parametrize("whole", [False, True])
def test_two_time_points_of_one_4d_layer_are_compared(viewer, whole):
    earlier, later = volumes()
    viewer.add_image(np.stack([later * 0, earlier, earlier * 0, later]), scale=(0.5, 3, 2.5, 2))
    viewer.dims.current_step = (0, 8, 0, 0)
    panel = open_panel(viewer)
    panel.scans.moving_time.value, panel.scans.fixed_time.value = 1, 3
    panel.scans.whole.value = whole
    panel.form.controls["match_intensity"].value = False  # so the film starts on the very values
    part = slice(None) if whole else 8
    assert_film_joins(run(panel), earlier[part], later[part])
    assert viewer.dims.point[1:3] == (1.5, 24)  # the sliders are where the film is


def test_the_time_of_a_cine_is_not_taken_for_depth(viewer):
    viewer.add_image(np.stack(slices()))
    panel = open_panel(viewer)
    assert_film_joins(run(panel), *slices())
    assert panel.session.outcome.found.transform.GetDimension() == 2


def test_two_4d_layers_are_compared_at_the_time_on_screen(viewer):
    earlier, later = volumes()
    add_pair(viewer, [np.stack([scan * 0, scan]) for scan in (earlier, later)])
    viewer.dims.current_step = (1, 9, 0, 0)
    assert_film_joins(run(on_the_slice(viewer)), earlier[9], later[9])


def test_an_axis_in_seconds_is_no_depth(viewer):
    add_pair(viewer, [np.stack([scan * 0, scan]) for scan in slices()], units=("s", "mm", "mm"))
    viewer.dims.set_current_step(0, 1)
    panel = open_panel(viewer)
    assert_film_joins(run(panel), *slices())
    assert panel.session.outcome.found.transform.GetDimension() == 2


def test_time_as_the_last_axis_is_refused(viewer):
    add_pair(viewer, volumes(), units=("mm", "mm", "s"))
    assert "no length" in refusal(open_panel(viewer))


def test_a_2d_layer_is_compared_with_the_slice_under_it(viewer):
    earlier, later = volumes()
    viewer.add_image(earlier[9], scale=PLACED["scale"][1:], translate=PLACED["translate"][1:])
    viewer.add_image(later, scale=PLACED["scale"], translate=PLACED["translate"])
    viewer.dims.set_current_step(0, 9)
    panel = open_panel(viewer)
    assert_film_joins(run(panel), earlier[9], later[9])
    assert not panel.session.outcome.film.warnings


def test_a_films_time_never_lands_on_another_layers_slider(viewer):
    viewer.add_image(volumes()[0], visible=False)
    add_pair(viewer, slices())
    film = run(open_panel(viewer))
    assert film.data.shape == (25, 1, 48, 56)
    assert viewer.dims.nsteps[:2] == (25, 20)


def test_layers_are_aligned_through_their_affines_and_units(viewer):
    earlier, later = slices()
    add_pair(viewer, (earlier, later), scale=(1.25, 1.25), units="mm")
    panel = open_panel(viewer)
    clean = np.array(run(panel).data)
    viewer.layers.clear()
    turn = np.eye(3)
    turn[:2] = [[0.8, -0.6, 11], [0.6, 0.8, -4]]
    flipped = np.array([[0, 1250, 0], [-1250, 0, 55 * 1250], [0, 0, 1]])
    to_microns = np.diag([1000, 1000, 1])
    viewer.add_image(
        earlier.T[::-1], affine=to_microns @ turn @ np.linalg.inv(to_microns) @ flipped, units="um"
    )
    source = viewer.add_image(later, scale=(1.25, 1.25), affine=turn, units="mm")
    film = run(panel)
    np.testing.assert_allclose(film.data, clean, atol=10)
    np.testing.assert_allclose(film.data_to_world((0, 7, 30))[1:], source.data_to_world((7, 30)))


def test_only_the_slice_of_a_lazy_layer_is_read(viewer):
    read = set()

    def watched(block, block_id=None):
        read.add(block_id[0])
        return block

    lazy = [
        dask.array.from_array(scan, chunks=(1, -1, -1)).map_blocks(watched, meta=scan[:0, :0, :0])
        for scan in volumes()
    ]
    add_pair(viewer, lazy, contrast_limits=(0, 1000), cache=False)
    viewer.dims.set_current_step(0, 12)
    read.clear()
    assert_film_joins(run(on_the_slice(viewer)), *(scan[12] for scan in volumes()))
    assert read == {12}


def test_a_large_multiscale_layer_is_solved_at_a_level_that_fits(viewer, monkeypatch):
    monkeypatch.setattr(crops, "MOST_IN_A_SLICE", 60 * 60)
    levels = [[np.kron(scan, np.ones((2, 2))), scan, scan[::2, ::2]] for scan in slices()]
    _, later = add_pair(viewer, levels, multiscale=True, scale=(0.5, 0.5), translate=(3, 4))
    panel = open_panel(viewer)
    film = run(panel)
    assert_film_joins(film, *slices())
    np.testing.assert_allclose(film.data_to_world((0, 5, 6))[1:], later.data_to_world((10.5, 12.5)))
    assert "level 1" in panel.message.text()


def test_a_mask_on_another_grid_is_laid_over_the_scan(viewer):
    earlier, later = slices()
    add_pair(viewer, (earlier, later), scale=(2, 2))
    mask = np.zeros(later.shape, np.uint8)
    mask[10:30, 20:44] = 1
    same = viewer.add_labels(mask, scale=(2, 2))
    cropped = viewer.add_labels(np.full((10, 12), 7), scale=(4, 4), translate=(21, 41))
    panel = open_panel(viewer)
    fields = []
    for layer in (same, cropped, None):
        panel.form.masks["mask"].box.value = layer
        run(panel)
        fields.append(panel.session.outcome.film.displacement)
    np.testing.assert_array_equal(fields[0], fields[1])
    assert mean_distance(fields[0], fields[2]) > 0.01


def test_a_slice_that_misses_a_scan_is_refused(viewer):
    earlier, _ = add_pair(viewer, volumes())
    earlier.translate = (15, 0, 0)
    viewer.dims.set_point(0, 5)
    assert 'misses "earlier"' in refusal(on_the_slice(viewer))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.tuples(*[st.floats(-180, 180)] * 3),
    st.tuples(*[st.floats(0.1, 10)] * 3),
    st.tuples(*[st.floats(-500, 500)] * 3),
    st.sampled_from([(4, 5, 6), (4, 5, 1), (4, 1, 6), (1, 5, 6)]),
)
def test_any_geometry_survives_being_a_layer(angles, spacing, origin, size):
    direction = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * [1, 1, -1]
    place = place_of(Geometry(size, spacing, origin, tuple(direction.ravel())), flatten=True)
    layer = Image(np.zeros(place.shape), rgb=False, **place.layer_geometry())
    back = geometry_of(Place.of(layer))
    assert back.size == size
    np.testing.assert_allclose(
        [*back.spacing, *back.origin, *back.direction],
        [*spacing, *origin, *direction.ravel()],
        atol=1e-8,
    )


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.tuples(*(st.integers(-n, n - 1) | st.slices(n) for n in (3, 1, 4, 5))), st.integers(0, 4))
def test_a_lazy_film_is_indexed_as_an_array_is(key, length):
    whole = np.arange(60.0).reshape(3, 4, 5)
    film = LazyFilm(lambda times, window: whole[times][:, *window], np.arange(3), (1, 4, 5), float)
    for part in (key[:length], (..., *key[length:])):
        np.testing.assert_array_equal(film[part], whole[:, None][part], strict=True)
