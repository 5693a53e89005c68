"""Compare solvers of the finite-element inner problem, to a relative residual of 1e-8.

    python benchmarks/preconditioners.py iterations   # flow, time lines and PyAMG
    python benchmarks/preconditioners.py direct       # solve_inner against SciPy's spsolve

Times are processor time, summed over threads. PyAMG is no dependency of the package; its
column is left out unless it is installed.
"""

import argparse
import importlib.util
import time

import numpy as np
from scipy.sparse.linalg import spsolve

from napari_stmorph import solve_inner
from napari_stmorph.kernels.threads import serial_blas
from napari_stmorph.model.fem.matrix import Assembler
from napari_stmorph.model.fem.space import Elements
from napari_stmorph.model.fem.system import InnerSystem
from napari_stmorph.model.grid import Grid

RELATIVE_RESIDUAL = 1e-8
SIZES = {1: (64, 576), 2: (20, 80)}


def swirl(t, x, y):
    x, y = np.pi * x, np.pi * y
    return (1 + t) * np.sin(x) ** 2 * np.sin(2 * y) / 2, -(np.sin(y) ** 2) * np.sin(2 * x) / 2


# name: (ndim, periodic, velocity). In the last flow of each dimension some streamlines enter and
# leave by the sides without meeting either image, so the problem itself is nearly singular.
FLOWS = {
    "1D constant": (1, True, lambda t, x: (-0.4,)),
    "1D reversing": (1, True, lambda t, x: (1 - 2 * t,)),
    "1D compressing": (1, True, lambda t, x: (0.3 * np.sin(2 * np.pi * x) * (1 + t),)),
    "1D inflow": (1, False, lambda t, x: (np.exp(-((0.5 - x) ** 2)),)),
    "1D in and out": (1, False, lambda t, x: (1 - 2 * t,)),
    "2D constant": (2, True, lambda t, x, y: (0.3, 0.3)),
    "2D inflow": (2, False, lambda t, x, y: (0.4, 0)),
    "2D swirl": (2, False, swirl),
    "2D in and out": (2, False, lambda t, x, y: (2 * y - 1, 1 - 2 * x)),
}


def blobs(grid):
    nodes = np.meshgrid(*grid.nodes, indexing="ij")
    return [np.exp(-25 * sum((x - centre) ** 2 for x in nodes)) for centre in (0.3, 0.6)]


def build(flow, cells):
    ndim, periodic, velocity = FLOWS[flow]
    elements = Elements(Grid((cells + (not periodic),) * ndim, (1.0,) * ndim, periodic), cells)
    where = np.meshgrid(elements.times, *elements.points, indexing="ij")
    values = np.stack([np.broadcast_to(part, where[0].shape) for part in velocity(*where)], axis=1)
    return InnerSystem(*blobs(elements.grid), elements, elements.by_cell(values))


def inner_matrix(system):
    assembler = Assembler(system.elements, system.velocity)
    inner = slice(assembler.size, -assembler.size)
    return assembler.matrix()[inner, inner]


def multigrid(system):
    import pyamg

    return pyamg.smoothed_aggregation_solver(inner_matrix(system)).aspreconditioner().matvec


METHODS = {"flow": InnerSystem.along_flow, "lines": InnerSystem.along_time}
if importlib.util.find_spec("pyamg"):
    METHODS["pyamg"] = multigrid


def iterations(flows, methods):
    for method in methods.values():  # load the kernels
        system = build(flows[0], 8)
        system.solve(RELATIVE_RESIDUAL, method(system))
    print("Iterations (processor seconds, with set-up)")
    for flow in flows:
        for cells in SIZES[FLOWS[flow][0]]:
            system, columns = build(flow, cells), []
            for name, method in methods.items():
                start = time.process_time()
                try:
                    count = system.solve(RELATIVE_RESIDUAL, method(system))[1]
                except ValueError:
                    count = "failed"
                columns.append(f"{name} {count} ({time.process_time() - start:.2f})")
            print(f"{flow}, n = {cells}: {', '.join(columns)}", flush=True)


def direct(cells, orderings):
    system = build("2D inflow", cells)
    problem = (*blobs(system.elements.grid), FLOWS["2D inflow"][2])
    solve_inner(*problem, time_steps=2)  # load the kernels
    start = time.process_time()
    film = solve_inner(*problem, time_steps=cells).image
    ours = time.process_time() - start
    matrix = inner_matrix(system).tocsc()
    for ordering in orderings:
        start = time.process_time()
        exact = spsolve(matrix, system.load, permc_spec=ordering)
        theirs = time.process_time() - start
        print(
            f"n = {cells}: solve_inner {ours:.2f} s, spsolve with {ordering} {theirs:.1f} s, "
            f"ratio {theirs / ours:.0f}, difference {abs(film[1:-1].ravel() - exact).max():.0e}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("iterations", "direct"))
    parser.add_argument("--flows", nargs="+", choices=FLOWS, default=list(FLOWS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--cells", type=int, default=45, help="for the direct solve")
    parser.add_argument(
        "--orderings",
        nargs="+",
        default=["COLAMD", "MMD_AT_PLUS_A"],
        help="for the direct solve: SciPy's default, and its ordering for symmetric matrices",
    )
    arguments = parser.parse_args()
    with serial_blas():
        if arguments.what == "direct":
            direct(arguments.cells, arguments.orderings)
        else:
            iterations(arguments.flows, {name: METHODS[name] for name in arguments.methods})
