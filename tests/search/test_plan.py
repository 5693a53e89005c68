import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import known_pair
from scipy import ndimage

from napari_stmorph.inputs.options import Options
from napari_stmorph.model.grid import Grid
from napari_stmorph.search.detail import resolved_cells
from napari_stmorph.search.plan import plan_search
from napari_stmorph.search.tuning import SEARCH


def grid_of(shape):
    lengths = np.array(shape) - 1
    return Grid(tuple(shape), tuple((lengths / lengths.max()).tolist()))


def plan_for(shape, unit=100.0, **options):
    return plan_search(grid_of(shape), unit, Options(**options))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(4, 700), min_size=2, max_size=3), st.booleans())
def test_levels_go_from_coarse_to_fine_and_none_is_finer_than_the_image(shape, robust):
    plan = plan_for(shape, robust=robust)
    cells = [level.cells for level in plan.schedule.opening + plan.schedule.closing]
    assert cells == sorted(cells)
    assert list(plan.fine_cells) == sorted(plan.fine_cells)
    cells += plan.fine_cells
    assert max(cells) <= max(shape) - 1 + 1e-6


def test_a_length_scale_is_in_the_unit_of_the_spacing_on_any_grid():
    coarse, fine = (plan_for((size, size), 200.0, length_scale=10) for size in (101, 401))
    assert coarse.space.length_scale == fine.space.length_scale == pytest.approx(0.05)
    assert coarse.space.modes == fine.space.modes


@pytest.mark.parametrize("paper", [{"robust": False}, {"solver": "fem"}, {"boundary": "zero"}])
def test_the_papers_options_keep_one_velocity_and_refuse_another_appearance(paper):
    assert plan_for((64, 64)).chooses_appearance
    assert not plan_for((64, 64), **paper).chooses_appearance
    with pytest.raises(ValueError, match="appearance='correlation' needs"):
        plan_for((64, 64), appearance="correlation", **paper)


def test_an_enlarged_scan_resolves_about_as_much_as_the_original():
    scan = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(100, 100)), 0.9)
    images = scan, ndimage.zoom(scan, 3)
    own, enlarged = (resolved_cells(image, grid_of(image.shape), SEARCH) for image in images)
    assert enlarged == pytest.approx(own, rel=0.2)
    noisy = known_pair((200, 200), noise=0.03)[0]
    assert resolved_cells(noisy, grid_of(noisy.shape), SEARCH) > 199
