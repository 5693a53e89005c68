"""The levels of the smooth velocity."""

import math
from dataclasses import dataclass, replace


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

    @property
    def is_rough(self) -> bool:
        """Whether the scans may still be far apart, so that the penalty is limited."""
        return self.most_penalty < math.inf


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


def robust_schedule(
    coarsest: float = 32,
    opening_iterations: int = 5,
    closing_iterations: int = 8,
    opening_penalty: float = 40,
    first_restraint: float = 1e4,
    particles: float = 0.8,
    cutoff: float = 2.3,
    tolerance: float = 2e-3,
) -> Schedule:
    """The weights are renewed at each level, so many short levels serve best.

    The first finds only broad motion, and fits next to no shading. From the second on each has
    twice the cells of the one before. An edge may slip by one of the coarsest cells on those, and
    by less as the levels go on.
    """

    def opening(factor: int) -> Level:
        most = opening_penalty * factor**2
        cells = factor * coarsest
        return Level(cells, opening_iterations, particles=0.5, most_penalty=most, slip=1 / factor)

    first = replace(opening(1), band=0.5, particles=1, shading_restraint=first_restraint)
    last = opening(2)
    closing = Level(2 * last.cells, closing_iterations, particles=particles, slip=last.slip / 2)
    finest = replace(closing, cells=2 * closing.cells)
    return Schedule(cutoff, 1, 2, tolerance, (first, opening(1), last), (closing, finest))


def plain_schedule(
    coarsest: float = 32, iterations: int = 40, last_iterations: int = 60
) -> Schedule:
    """The paper's energy has no weights to renew, and each level may go on until it settles."""
    opening = (
        Level(coarsest / 2, iterations, band=0.08, blur=0.1, most_penalty=1),
        Level(coarsest, iterations, band=0.3, most_penalty=10),
        Level(coarsest, iterations, band=0.5, most_penalty=40),
        Level(2 * coarsest, iterations, most_penalty=300),
    )
    middle = Level(2 * opening[-1].cells, iterations // 2, most_penalty=1e4)
    finer = (Level(2**doublings * middle.cells, last_iterations) for doublings in (1, 2))
    return Schedule(
        cutoff=3.0,
        time_modes=5,
        fewest_steps=8,
        tolerance=1e-5,
        opening=opening,
        closing=(middle, *finer),
    )
