"""The levels of the smooth velocity."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Level:
    """One descent of the smooth velocity, on images with at most `cells` along their longest side.

    `band` is the share of the wavenumbers that it may change, and `particles` scales their mesh.
    `blur` lets distant shapes feel each other. Blurred images cannot match exactly, and a high
    penalty would contort the flow to make them, hence `most_penalty`. `shading_restraint` stiffens
    the shading, so that motion has the first chance to explain a difference. An edge that is `slip`
    cells out of place is no outlier.
    """

    cells: float
    iterations: int
    band: float = 1.0
    particles: float = 1.0
    blur: float = 0.0
    most_penalty: float = math.inf
    shading_restraint: float = 1.0
    slip: float = 1.0
    swelling_limit: float = 0.01
    finite_elements: bool = False


@dataclass(frozen=True)
class Schedule:
    """How thorough a search is.

    `cutoff` is alpha times the largest wavenumber kept. A descent ends once an iteration gains
    under `tolerance` of the energy. The `opening` levels decide what moves and what changes, and
    the `closing` ones add precision. The velocity is smooth, so still finer levels would add none.
    """

    cutoff: float
    time_modes: int
    fewest_steps: int
    tolerance: float
    opening: tuple[Level, ...]
    closing: tuple[Level, ...]


# The robust weights are renewed at each level, so many short levels serve them best.
ROBUST = Schedule(
    cutoff=2.3,
    time_modes=1,
    fewest_steps=2,
    tolerance=2e-3,
    opening=(
        Level(32, 4, band=0.5, most_penalty=40, shading_restraint=1e4),
        Level(32, 4, particles=0.5, most_penalty=40, shading_restraint=30),
        Level(64, 6, particles=0.5, most_penalty=160, slip=0.5),
    ),
    closing=(Level(128, 8, particles=0.8, slip=0.25), Level(256, 8, particles=0.8, slip=0.25)),
)
PLAIN = Schedule(
    cutoff=3.0,
    time_modes=5,
    fewest_steps=8,
    tolerance=1e-5,
    opening=(
        Level(16, 30, band=0.08, blur=0.1, most_penalty=1),
        Level(32, 40, band=0.3, most_penalty=10),
        Level(32, 40, band=0.6, most_penalty=40),
        Level(64, 40, most_penalty=300),
    ),
    closing=(Level(128, 20, most_penalty=1e4), Level(256, 60), Level(512, 60)),
)
