import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_stmorph import solve_inner
from napari_stmorph.model.fem import system as fem_system

X = np.linspace(0, 1, 9)
WAVE = np.cos(2 * np.pi * X)


def nodes(steps, *shape):
    return np.meshgrid(*(np.linspace(0, 1, n) for n in (steps + 1, *shape)), indexing="ij")


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_without_motion_the_film_is_a_fade_that_costs_the_squared_difference(steps):
    inner = solve_inner(WAVE, WAVE + 3 * X, np.zeros((steps + 1, 1, 9)))
    np.testing.assert_allclose(inner.image, np.linspace(WAVE, WAVE + 3 * X, steps + 1), atol=1e-9)
    assert inner.energy == pytest.approx(3)


def test_the_forcing_of_a_film_that_the_elements_hold_gives_that_film():
    t, x, y = nodes(4, 6, 5)
    exact = t * x * y + 2 * x - y
    inner = solve_inner(
        exact[0],
        exact[-1],
        lambda t, x, y: (np.sin(y) / 4, -0.2),
        forcing=lambda t, x, y: x * y + np.sin(y) / 4 * (t * y + 2) - 0.2 * (t * x - 1),
        time_steps=4,
    )
    np.testing.assert_allclose(inner.image, exact, atol=1e-8)
    assert inner.energy < 1e-16


def test_the_energy_converges_at_second_order_to_the_closed_form_under_compression():
    """With u = -(x - 1/2), gamma_1 = e - 1 on each of the streamlines that join the images."""
    errors = []
    for n in (64, 128, 256):
        x = np.linspace(0, 1, n + 1)
        inner = solve_inner(np.exp(-80 * (x - 0.5) ** 2), 0 * x, lambda t, x: 0.5 - x, time_steps=n)
        errors.append(abs(inner.energy - np.sqrt(np.pi / 160) / (np.e - 1)))
    assert (-np.diff(np.log2(errors)) > 1.8).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(2, 7), min_size=1, max_size=2), st.integers(1, 5), st.integers(0, 99))
def test_reversing_time_and_the_flow_reverses_the_film(shape, steps, seed):
    random = np.random.default_rng(seed)
    template, target = random.random((2, *shape))
    velocity = random.normal(size=(steps + 1, len(shape), *shape))
    forward = solve_inner(template, target, velocity)
    backward = solve_inner(target, template, -velocity[::-1])
    np.testing.assert_allclose(forward.image, backward.image[::-1], atol=1e-6)
    assert forward.energy == pytest.approx(backward.energy)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_nodal_velocity_equals_the_function_that_it_interpolates(periodic):
    def velocity(t, x, y):
        return np.stack([t * y - 0.3, x * y + t])

    template = np.outer(WAVE, WAVE[::2])
    nodal = velocity(*nodes(3, 9, 5)).swapaxes(0, 1)
    np.testing.assert_allclose(
        solve_inner(template, template**2, nodal, periodic).image,
        solve_inner(template, template**2, velocity, periodic, time_steps=3).image,
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "velocity",
    [
        lambda t, x: 0.25,
        lambda t, x: [0.25],
        lambda t, x: 0.25 + 0 * x,
        lambda t, x: np.array([0.25]),
    ],
)
def test_a_periodic_wave_travels_through_the_seam(velocity):
    t, x = nodes(16, 65)
    exact = np.cos(2 * np.pi * (x - t / 4))
    film = solve_inner(exact[0], exact[-1], velocity, periodic=True, time_steps=16).image
    np.testing.assert_allclose(film, exact, atol=2e-3)
    np.testing.assert_array_equal(film[:, 0], film[:, -1])


def test_a_system_too_large_to_factor_gets_the_same_film_by_line_solves(monkeypatch):
    problem = (np.outer(WAVE, WAVE), np.outer(WAVE, WAVE**2), np.full((7, 2, 9, 9), 0.2), True)
    factored = solve_inner(*problem).image
    monkeypatch.setattr(fem_system, "_MOST_FACTORED_UNKNOWNS", 0)
    monkeypatch.delattr(fem_system, "FlowPreconditioner")
    np.testing.assert_allclose(solve_inner(*problem).image, factored, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-200, 1e90])
def test_the_film_scales_with_the_images(scale):
    velocity = np.full((5, 1, 9), 0.3)
    scaled = solve_inner(scale * X, scale * WAVE, velocity).image
    np.testing.assert_allclose(scaled / scale, solve_inner(X, WAVE, velocity).image, atol=1e-8)


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(fem_system, "_MOST_ITERATIONS", 1)
    with pytest.raises(ValueError, match="did not converge"):
        solve_inner(WAVE, X, np.ones((5, 1, 9)))


def test_periodic_images_that_do_not_repeat_their_first_node_get_a_warning():
    with pytest.warns(UserWarning, match="must repeat the first"):
        solve_inner(X, X, np.zeros((3, 1, 9)), periodic=True)


@pytest.mark.parametrize(
    ("error", "name", "changes"),
    [
        (ValueError, "template", {"template": np.zeros((3, 3, 3))}),
        (ValueError, "template", {"template": [1.0]}),
        (ValueError, "template", {"template": [[1, 2], [3]]}),
        (TypeError, "template", {"template": WAVE * 1j}),
        (ValueError, "target", {"target": WAVE[1:]}),
        (ValueError, "target", {"target": WAVE * np.nan}),
        (TypeError, "velocity", {"velocity": None}),
        (ValueError, "velocity", {"velocity": np.zeros((5, 9))}),
        (ValueError, "velocity", {"velocity": lambda t, x: (x, x)}),
        (ValueError, "velocity", {"velocity": lambda t, x: x[:2]}),
        (ValueError, "velocity", {"velocity": lambda t, x: np.inf}),
        (ValueError, "velocity", {"velocity": lambda t, x: 1e30}),
        (TypeError, "periodic", {"periodic": "yes"}),
        (TypeError, "forcing", {"forcing": np.zeros((5, 9))}),
        (ValueError, "forcing", {"forcing": lambda t, x: x * np.nan}),
        (TypeError, "time_steps", {"time_steps": None}),
        (TypeError, "time_steps", {"time_steps": 2.5}),
        (ValueError, "time_steps", {"time_steps": 0}),
        (ValueError, "time_steps", {"time_steps": 10**9}),
        (ValueError, "time_steps", {"velocity": np.zeros((3, 1, 9))}),
    ],
)
def test_a_bad_argument_is_refused_by_name(error, name, changes):
    good = {"template": WAVE, "target": WAVE, "velocity": lambda t, x: 0.1, "time_steps": 4}
    with pytest.raises(error, match=name):
        solve_inner(**good | changes)
