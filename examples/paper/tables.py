"""The seven convergence tables beside the published ones, and their figures."""

import dataclasses
from pathlib import Path

import numpy as np
from manufactured import EXAMPLES, PAPER, Example, Recipe, errors, solve
from markup import save, table
from matplotlib.figure import Figure

NORMS = ("L2 error", "Energy error")
QUICK_CELLS = {1: 64, 2: 15}
RESOLVED_CELLS = {1: 16, 2: 10}  # coarser meshes have about one node on the bump


def measure(example: Example, quick: bool, recipe: Recipe = PAPER) -> tuple[np.ndarray, ...]:
    """Return the cell counts, our errors and the paper's, one row a mesh."""
    published = example.published()
    cells = [n for n in published if not quick or n <= QUICK_CELLS[example.ndim]]
    ours = [errors(example, n, recipe) for n in cells]
    return np.array(cells), np.array(ours), np.array([published[n] for n in cells])


def convergence(folder: Path, quick: bool) -> str:
    """Convergence of the inner problem"""
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes, sections = figure.subplots(2, 2), []
    for example in EXAMPLES:
        cells, ours, theirs = measure(example, quick)
        orders = -np.diff(np.log(ours), axis=0) / np.diff(np.log(cells))[:, None]
        header, columns = ["n"], [cells]
        for norm, name in enumerate(NORMS):
            header += [name, "Paper", "Order"]
            columns += [[f"{error:.4e}" for error in source[:, norm]] for source in (ours, theirs)]
            columns.append(["", *(f"{order:.2f}" for order in orders[:, norm])])
            panel = axes[example.ndim - 1, norm]
            panel.loglog(cells, ours[:, norm], f"C{example.number}-", label=example.name)
            panel.loglog(cells, theirs[:, norm], f"C{example.number}o", fillstyle="none")
            panel.set(xlabel="cells along each axis, n", ylabel=name)
            panel.set_xticks(cells[::3], cells[::3])
            panel.set_xticks([], minor=True)
        sections.append(f"### {example.name}\n\n{table(header, zip(*columns, strict=True))}")
    for panel in axes[:, 0]:
        panel.legend(fontsize="small")
    figure.suptitle("Lines: solve_inner. Circles: Bock and Cotter.")
    pictures = [save(figure, folder / "convergence.png"), _pictures(folder, 32 if quick else 144)]
    return "\n\n".join([*pictures, *sections])


def _pictures(folder: Path, cells: int) -> str:
    figure = Figure(figsize=(8, 2.3), layout="constrained")
    for panel, example in zip(figure.subplots(1, 4, sharey=True), EXAMPLES, strict=False):
        panel.imshow(solve(example, cells)[0], origin="lower", extent=(0, 1, 0, 1), vmin=0, vmax=1)
        panel.set(title=example.name, xlabel="x")
    figure.axes[0].set_ylabel("t")
    return save(figure, folder / "manufactured.png")


def causes(folder: Path, quick: bool) -> str:
    """Largest difference from the paper, with each inferred choice left out in turn"""
    recipes = {"All choices": PAPER}
    for choice in dataclasses.fields(Recipe):
        recipes[f"No `{choice.name}`"] = dataclasses.replace(PAPER, **{choice.name: False})
    rows = []
    for example in EXAMPLES:
        rows.append([example.name])
        for recipe in recipes.values():
            cells, ours, theirs = measure(example, quick, recipe)
            gaps = abs(ours / theirs - 1).max(axis=1) * (cells >= RESOLVED_CELLS[example.ndim])
            rows[-1].append(f"{gaps.max():.2%} (n = {cells[gaps.argmax()]})")
    return table(["", *recipes], rows)
