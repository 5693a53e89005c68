"""Speed beside greedy and demons, and how time and memory grow with size and threads.

python benchmarks/speed.py [--data FOLDER] [real] [simulated] [threads] [growth] [paper]
"""

import argparse
import functools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cases
import methods
import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits
from trial import in_new_process, mean, store, trial

REPEATS = 3


def resized_slices(data, shape):
    images = [ndimage.zoom(s, np.divide(shape, s.shape)) for s in cases.slices(data)]
    return {k: cases.known_flow_case("warp", image, k) for k, image in enumerate(images)}


def one_volume(data, shrink):
    return {0: cases.known_flow_case("volume", cases.volumes(data, shrink)[0], 301)}


def run(name, path, **environment):
    """Return the mean seconds, the peak megabytes and the hash of a map."""
    rows, peak, digest = in_new_process(trial, name, path, **environment)
    return mean(rows, "seconds"), peak, digest


def race(label, peer, path):
    """Ours runs before and after the peer, so that a slow spell of the machine touches both."""
    before, (theirs, _, _), after = (run(name, path) for name in ("stmorph", peer, "stmorph"))
    ours = (before[0] + after[0]) / 2
    print(
        f"{label}: {ours:.3f} s, {peer} {theirs:.2f} s, {theirs / ours:.1f} times as fast; "
        f"peak {after[1]:.0f} MB",
        flush=True,
    )


def real(data, path):
    if data is None or "greedy" not in methods.installed():
        print("real: left out, since it needs --data and picsl_greedy")
        return
    for suite in "cardiac", "atlas", "chest", *cases.LABELLED_VOLUMES:
        in_new_process(store, path, cases.load, suite, data)
        race(suite, "greedy-affine" if suite == "chest" else "greedy", path)


def simulated(data, path):
    for suite in "warp", "volume":
        in_new_process(store, path, cases.load, suite, data)
        race(suite, "demons", path)
    in_new_process(store, path, resized_slices, data, (128, 128))
    race("warp at 128 x 128", "demons", path)


def threads(data, path):
    for suite in ("brains", "abdomen") if data else ("volume",):
        in_new_process(store, path, cases.load, suite, data)
        turns = [[run("stmorph", path, NUMBA_NUM_THREADS=n) for n in "12"] for _ in range(REPEATS)]
        ratios = ", ".join(f"{one[0] / two[0]:.2f}" for one, two in turns)
        same = "the same" if all(one[2] == two[2] for one, two in turns) else "ANOTHER"
        print(f"{suite}: two threads are {ratios} times as fast as one, with {same} map")
        print(f"    two independent jobs gain {in_new_process(most_gain):.2f} on this machine")


def most_gain():
    """What a second thread gains on products of matrices that share nothing. Cores that are two
    halves of one give far less than 2."""
    matrix = np.ones((200, 200), np.float32)

    def seconds(workers):
        start = time.perf_counter()
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda _: [(matrix @ matrix).size for _ in range(1000)], range(2)))
        return time.perf_counter() - start

    with threadpool_limits(1):
        return float(np.median([seconds(1) / seconds(2) for _ in range(5)]))


def growth(data, path):
    seconds = []
    for side in 256, 1024:
        in_new_process(store, path, resized_slices, data, (side, side))
        seconds.append(run("stmorph", path)[0])
    print(f"1024 x 1024: {seconds[1]:.2f} s, {seconds[1] / seconds[0]:.1f} times 256 x 256")
    for shrink in 2, 1:
        in_new_process(store, path, one_volume, data, shrink)
        seconds, peak, _ = run("stmorph", path)
        print(f"volume at 1/{shrink} of its size: {seconds:.2f} s; peak {peak:.0f} MB")


def paper(data, path):
    print(f"80 x 80 x 15, posed as in the paper: {in_new_process(paper_seconds):.2f} s")


def paper_seconds():
    import napari_stmorph

    y, x = np.mgrid[:80, :80] / 80
    moving, fixed = (np.exp(-((y - c) ** 2 + (x - c) ** 2) / 0.02) for c in (0.4, 0.6))
    register = functools.partial(
        napari_stmorph.register,
        solver="fem",
        quadrature="full",
        robust=False,
        boundary="periodic",
        match_intensity=False,
        change_penalty=1e5,
        time_steps=15,
    )
    register(fixed[::4, ::4], moving[::4, ::4])
    start = time.perf_counter()
    register(fixed, moving).frames([0.5])
    return time.perf_counter() - start


def main():
    parts = {part.__name__: part for part in (real, simulated, threads, growth, paper)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, help="real images, as docs/benchmarks.md lays out")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"there is no part called {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        for name in asked.parts or parts:
            parts[name](asked.data, Path(folder, "cases.pickle"))


if __name__ == "__main__":
    main()
