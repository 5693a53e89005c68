"""The paper's outer examples: its plain energy and full quadrature, on pairs of its kinds."""

import time
from pathlib import Path

import numpy as np
from markup import save, table
from matplotlib.figure import Figure

from napari_stmorph import Result, register
from napari_stmorph.samples.phantoms import IMAGES, SIGNALS, phantom

PENALTIES = (1, 1e5)
TIMES = (0, 0.25, 0.5, 0.75, 1)
ALPHA = 0.1  # as a share of the side; the paper does not give its own


def plain(name: str, cells: int, penalty: float, alpha: float = ALPHA, **options) -> Result:
    """Minimise the paper's energy for a phantom, with its boundary conditions."""
    is_signal = name in SIGNALS
    paper = {
        "solver": "fem",
        "quadrature": "full",
        "time_steps": cells if is_signal else 15,
        "boundary": "periodic" if is_signal else "zero",
    }
    return register(
        *phantom(name, cells if is_signal else cells + 1),
        change_penalty=penalty,
        length_scale=alpha * cells,
        robust=False,
        match_intensity=False,
        prealign=None,
        **paper | options,
    )


def moved_share(result: Result) -> float:
    """How much of the squared difference between the images the motion removes."""
    return 1 - np.sum(result.change**2) / np.sum((result.fixed - result.moving) ** 2)


def show(panel, picture: np.ndarray, **options) -> None:
    panel.imshow(picture, vmin=0, vmax=1, **options)
    panel.set(xticks=[], yticks=[])


def signals(folder: Path, quick: bool) -> str:
    """Signals: space runs across, and time upwards"""
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    axes = figure.subplots(len(PENALTIES), len(SIGNALS))
    for row, penalty in zip(axes, PENALTIES, strict=True):
        for panel, name in zip(row, SIGNALS, strict=True):
            film = plain(name, 32 if quick else 80, penalty).frames(np.linspace(0, 1, 81))
            show(panel, film, origin="lower", aspect="auto")
            panel.set_title(name)
        row[0].set_ylabel(f"penalty {penalty:g}")
    return save(figure, folder / "signals.png")


def images(folder: Path, quick: bool) -> str:
    """Images: the ten examples"""
    figure = Figure(figsize=(9, 4.9), layout="constrained")
    rows, total = [], 0.0
    for half, penalty in zip(figure.subfigures(1, 2), PENALTIES, strict=True):
        half.suptitle(f"penalty {penalty:g}")
        axes = half.subplots(len(IMAGES), len(TIMES))
        for row, name in zip(axes, IMAGES, strict=True):
            start = time.perf_counter()
            result = plain(name, 16 if quick else 80, penalty)
            film = result.frames(TIMES)
            seconds = time.perf_counter() - start
            total += seconds
            for panel, frame in zip(row, film, strict=True):
                show(panel, frame)
            row[0].set_ylabel(name.replace("_", " "), fontsize=7)
            share, energy = f"{moved_share(result):.0%}", f"{result.energy.total:.4g}"
            rows.append([name, f"{penalty:g}", energy, share, f"{seconds:.1f}"])
        for panel, moment in zip(axes[0], TIMES, strict=True):
            panel.set_title(f"t = {moment}", fontsize="small")
    header = ["Pair", "Penalty", "Energy", "Difference removed by motion", "Seconds"]
    summary = table(header, [*rows, ["All", "", "", "", f"{total:.1f}"]])
    return f"{save(figure, folder / 'images.png')}\n\n{summary}"
