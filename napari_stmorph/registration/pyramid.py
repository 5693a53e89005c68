"""The levels of the search, from coarse to fine."""

from dataclasses import dataclass

from napari_stmorph.model.grid import Grid
from napari_stmorph.registration.options import Options

LENGTH_SCALE = 0.03
CUTOFF = 2.6
TIME_MODES = 2
MESH = 0.6
LEVELS = [(32, 8, 0.5), (32, 8, 0.7), (64, 8, 1), (64, 6, 1), (128, 6, 1), (256, 6, 1), (512, 3, 1)]
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Level:
    spacing: float
    iterations: int
    tolerance: float
    cutoff: float


def levels(grid: Grid, options: Options) -> list[Level]:
    finest = min(grid.spacing)
    if not options.robust:
        return [
            Level(1 / n, 100, 1e-5, 1) for n in (16, 32, 64, 128, 256, 512) if 2 / n > 1.1 * finest
        ]
    chosen = [
        Level(1 / n, i, TOLERANCE, c) for n, i, c in LEVELS if 2 / n > 1.1 * finest or n <= 256
    ]
    return chosen
