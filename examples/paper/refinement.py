"""Evidence that the outer problem converges, and that its minimiser is a geodesic."""

import itertools
from pathlib import Path

import numpy as np
from films import ALPHA, plain
from markup import table

from napari_stmorph import Result, register

SOLVERS = ("fem", "streamline")
PENALTY = 3  # motion and change both matter at this penalty
PAIR = "shifted_blob"


def refine(name: str, solver: str, meshes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The least energies, and the maps in domain lengths at the coarsest mesh's nodes."""
    energies, maps = [], []
    for cells in meshes:
        result = plain(name, cells, PENALTY, solver=solver, time_steps=cells // 4)
        nodes = (slice(None, None, cells // meshes[0]),) * result.fixed.ndim
        energies.append(result.energy.total)
        maps.append(result.displacement[:, *nodes] / cells)
    return np.array(energies), np.array(maps)


def outer_convergence(folder: Path, quick: bool) -> str:
    """Convergence of the outer problem, with n cells along each side and n / 4 in time"""
    studies = {"squeeze": [32, 64, 128, 256, 512], PAIR: [16, 32, 64, 128]}
    rows = []
    for name, meshes in studies.items():
        meshes = meshes[:2] if quick else meshes
        found = [refine(name, solver, meshes) for solver in SOLVERS]
        for level, cells in enumerate(meshes):
            rows.append([name, cells])
            for energies, maps in found:
                step = f"{rms(maps[level] - maps[level - 1]):.1e}" if level else ""
                rows[-1] += [f"{energies[level]:.5f}", step]
            rows[-1].append(f"{rms(found[0][1][level] - found[1][1][level]):.1e}")
    columns = (f"{solver}: {what}" for solver in SOLVERS for what in ("energy", "change of map"))
    return table(["Pair", "n", *columns, "Gap between the maps"], rows)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def between(later: np.ndarray, earlier: np.ndarray, like: Result) -> float:
    """The distance between two images, under the options of another result."""
    return register(later, earlier, **vars(like.options)).distance


def speeds(result: Result, pieces: int = 4) -> np.ndarray:
    """The distance across each equal piece of the film, over its share of the whole distance."""
    frames = result.frames(np.linspace(0, 1, pieces + 1))
    distances = [between(later, earlier, result) for earlier, later in itertools.pairwise(frames)]
    return pieces * np.array(distances) / result.distance


def geodesics(folder: Path, quick: bool) -> str:
    """The distance in both directions, and the speed in each quarter of the film"""
    rows = []
    for (name, cells), solver in itertools.product({"squeeze": 256, PAIR: 64}.items(), SOLVERS):
        cells = cells // 4 if quick else cells
        result = plain(name, cells, PENALTY, ALPHA, solver=solver, time_steps=cells // 4)
        distances = (result.distance, between(result.moving, result.fixed, result))
        quarters = ", ".join(f"{speed:.3f}" for speed in speeds(result))
        rows.append([name, solver, *(f"{distance:.4f}" for distance in distances), quarters])
    return table(["Pair", "Solver", "Forwards", "Backwards", "Speeds, against the mean"], rows)
