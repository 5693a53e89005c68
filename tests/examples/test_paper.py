"""The paper's tables and figures, on a quick subset of examples/paper."""

import importlib
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from napari_stmorph import solve_inner

FOLDER = Path(__file__).parents[2] / "examples" / "paper"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(FOLDER)
    films, manufactured, refinement, reproduce = (
        importlib.import_module(name)
        for name in ("films", "manufactured", "refinement", "reproduce")
    )

EXAMPLES = {example.name: example for example in manufactured.EXAMPLES}
both_solvers = pytest.mark.parametrize("solver", refinement.SOLVERS)


@pytest.mark.parametrize("name", EXAMPLES)
def test_solve_inner_gives_the_published_errors(name):
    example = EXAMPLES[name]
    for cells in (16, 36, 64, 100, 144) if example.ndim == 1 else (10, 15, 20, 25):
        ours, theirs = manufactured.errors(example, cells), example.published()[cells]
        np.testing.assert_allclose(ours, theirs, rtol=0.005 if example.smooth else 0.04)


@pytest.mark.parametrize(("name", "tolerance"), [("1D example 1", 0.02), ("1D example 2", 0.005)])
def test_the_examples_as_printed_with_no_forcing_give_the_published_films(name, tolerance):
    example = EXAMPLES[name]
    t, x = np.meshgrid(*[np.linspace(0, 1, 65)] * 2, indexing="ij")
    exact = example.image(t, x)
    with warnings.catch_warnings(action="error"):
        film = solve_inner(
            exact[0], exact[-1], (example.velocity(t, x)[0] + 0 * x)[:, None], True
        ).image
    error = manufactured.at_gauss_points(film - exact)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(example.published()[64][0], rel=tolerance)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("1D")])
def test_smooth_signals_converge_at_second_order_and_a_step_loses_half_an_order(name):
    example = EXAMPLES[name]
    coarse, fine = (manufactured.errors(example, cells) for cells in (200, 280))
    orders = np.log(coarse / fine) / np.log(280 / 200)
    if example.smooth:
        assert orders.min() >= 1.9
    else:
        assert orders[1] == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "penalty", "moves"),
    [
        ("transport", 1, True),
        ("transport", 1e5, True),
        ("shifted_blob", 0.01, False),
        ("shifted_blob", 1, True),
        ("disc_to_flower", 1, False),
        ("disc_to_flower", 1e5, True),
        ("bar_to_cross", 1, False),
        ("bar_to_cross", 1e5, True),
    ],
)
def test_the_penalty_decides_between_fading_and_moving(name, penalty, moves):
    share = films.moved_share(films.plain(name, 80 if name == "transport" else 40, penalty))
    assert share > 0.75 if moves else share < 0.4


def test_both_solvers_converge_to_one_energy_and_one_map():
    meshes = [32, 64, 128, 256]
    fem, streamline = (refinement.refine("squeeze", name, meshes) for name in refinement.SOLVERS)
    gaps = abs(fem[0] / streamline[0][-1] - 1)
    assert (gaps[1:] < gaps[:-1] / 2.5).all()
    assert gaps[-1] < 0.04
    np.testing.assert_allclose(streamline[0], streamline[0][-1], rtol=0.01)
    assert refinement.rms(fem[1][-1] - streamline[1][-1]) < 0.5 / 256


@both_solvers
@pytest.mark.parametrize(("name", "cells"), [("squeeze", 256), ("shifted_blob", 48)])
def test_the_distance_is_a_symmetric_length_along_a_path_of_even_speed(solver, name, cells):
    result = films.plain(name, cells, refinement.PENALTY, solver=solver, time_steps=cells // 4)
    fading_alone = np.sqrt(2 * refinement.PENALTY * np.mean((result.fixed - result.moving) ** 2))
    assert 0 < result.distance < fading_alone
    assert refinement.between(result.fixed, result.fixed, result) < 1e-3 * result.distance
    backwards = refinement.between(result.moving, result.fixed, result)
    assert backwards == pytest.approx(result.distance, rel=0.05)
    np.testing.assert_allclose(refinement.speeds(result), 1, atol=0.1)


def test_one_command_writes_every_table_and_figure(tmp_path):
    reproduce.main(["--quick", "-o", str(tmp_path)])
    page = (tmp_path / "paper.md").read_text("utf-8")
    assert len(re.findall("^## ", page, re.MULTILINE)) == len(reproduce.PARTS)
    assert all(f"### {name}" in page for name in EXAMPLES)
    pictures = {path.name for path in tmp_path.glob("*.png")}
    assert set(re.findall(r"\]\((.*)\)", page)) == pictures
    assert len(pictures) == 5
    assert "nan" not in page
