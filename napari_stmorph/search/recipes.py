"""How the fine velocity is fitted to each kind of difference, which `diagnosis.py` tells apart."""

from dataclasses import dataclass

from napari_stmorph.search.schedule import Level


@dataclass(frozen=True)
class FineLevel:
    """One descent of the fine velocity, on images `shrink` times coarser than the finest."""

    shrink: float
    iterations: int


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """Lengths are in the cells of each level."""

    levels: tuple[FineLevel, ...]
    cells: float  # along the longest side, at most
    knots: float  # their spacing
    window: float  # the spacing of the correlation's windows
    floor: float  # a window with less variance is flat, so that its noise does not pull
    stiffness: float  # the cost of the velocity's slope,
    corner: float = 0.1  # which is linear from here on
    resistance: float = 0.0  # the cost of a change of volume
    sharpening: float = 0.1  # as in `Correlation`
    outlier: float = 5.4  # a blob that differs by this many deviations,
    least_lesion: float = 0.1  # and by this share of the range, is spared as a lesion
    smooth_levels: tuple[Level, ...] = ()  # first find the smooth flow again, by correlation,
    smooth_penalty: float = 0.0  # under this penalty


@dataclass(frozen=True, kw_only=True)
class Recipes:
    probe: Refinement
    least_gain: float  # a probe that mends less of the mismatch shows little fine motion
    foreign_strain: float  # in one body, a quarter of the tissue needs less fine strain than this
    foreign: Refinement
    sliding: Refinement
    hazy: Refinement
    settling: Refinement


def _doubling(cells: int, *iterations: int) -> tuple[Level, ...]:
    """Levels that double in resolution, from that many cells."""
    return tuple(
        Level(cells * 2**index, count, particles=0.65) for index, count in enumerate(iterations)
    )


def _halving(*iterations: int) -> tuple[FineLevel, ...]:
    """Levels whose cells halve, down to the finest."""
    last = len(iterations) - 1
    return tuple(FineLevel(2 ** (last - index), count) for index, count in enumerate(iterations))


def _probe(cells: int) -> Refinement:
    levels = (FineLevel(2, 8),)
    return Refinement(levels=levels, cells=cells, knots=2.4, window=3, floor=1e-2, stiffness=0.15)


_HAZY = Refinement(
    levels=_halving(8),
    cells=192,
    knots=2,
    window=3,
    floor=1e-3,
    stiffness=0.2,
    smooth_levels=_doubling(64, 10, 10),
    smooth_penalty=0.05,
)

# A slice's windows are wider than a volume's, to hold about as many pixels.
SLICES = Recipes(
    probe=_probe(384),
    least_gain=0.055,
    foreign_strain=0.06,
    foreign=Refinement(
        levels=_halving(15, 15, 11),
        cells=384,
        knots=2,
        window=6.5,
        floor=1e-3,
        stiffness=0.05,
        corner=0.3,
        resistance=0.02,
        sharpening=0.25,
        outlier=4,
        least_lesion=0.2,
    ),
    # What seems to slide in a slice has often moved through its plane, so this one is stiff.
    sliding=Refinement(
        levels=_halving(10, 10, 10),
        cells=384,
        knots=3,
        window=3.5,
        floor=1e-3,
        stiffness=0.2,
        resistance=0.4,
        smooth_levels=_doubling(64, 10, 10),
        smooth_penalty=0.05,
    ),
    hazy=_HAZY,
    settling=Refinement(
        levels=_halving(4),
        cells=128,
        knots=2,
        window=8,
        floor=0.012,
        stiffness=0.12,
        outlier=6,
        least_lesion=0.15,
    ),
)
VOLUMES = Recipes(
    probe=_probe(192),
    least_gain=0.012,
    foreign_strain=0.03,
    foreign=Refinement(
        levels=_halving(15, 13),
        cells=192,
        knots=1.85,
        window=1.5,
        floor=2e-5,
        stiffness=0.1,
        corner=0.45,
        sharpening=0.3,
        least_lesion=0.25,
    ),
    sliding=Refinement(
        levels=_halving(20, 20, 6),
        cells=192,
        knots=3,
        window=2,
        floor=1e-4,
        stiffness=0.04,
        resistance=0.4,
        sharpening=0.35,
        smooth_levels=_doubling(32, 7, 7),
        smooth_penalty=0.03,
    ),
    hazy=_HAZY,
    settling=Refinement(
        levels=_halving(6), cells=128, knots=2, window=8, floor=0.06, stiffness=0.12
    ),
)
