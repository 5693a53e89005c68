"""Speed beside demons, and how time and memory grow with size and threads.

python benchmarks/speed.py [--data FOLDER] [slices] [growth] [volumes] [paper]
"""

import argparse
import functools
import tempfile
import time
from pathlib import Path

import cases
import numpy as np
from scipy import ndimage
from trial import in_new_process, mean, store, trial

REPEATS = 3


def resized_slices(data, shape):
    images = [ndimage.zoom(s, np.divide(shape, s.shape)) for s in cases.slices(data)]
    return {k: cases.known_flow_case("warp", image, k) for k, image in enumerate(images)}


def one_volume(data, shrink):
    return {0: cases.known_flow_case("volume", cases.volumes(data, shrink)[0], 301)}


def run(name, path, **environment):
    """Return the mean seconds, the peak megabytes and the hash of a map."""
    repeats = 1 if name == "demons" else REPEATS
    rows, peak, digest = in_new_process(trial, name, path, repeats, **environment)
    return mean(rows, "seconds"), peak, digest


def slices(data, path):
    for shape in (256, 256), (160, 224):
        in_new_process(store, path, resized_slices, data, shape)
        peer, _, _ = run("demons", path)
        for name in "stmorph", "stmorph-fem":
            ours, peak, _ = run(name, path)
            print(
                f"{shape} {name}: {ours:.3f} s, demons {peer:.2f} s, "
                f"{peer / ours:.1f} times as fast; peak {peak:.0f} MB"
            )


def growth(data, path):
    seconds = []
    for side in 256, 1024:
        in_new_process(store, path, resized_slices, data, (side, side))
        seconds.append(run("stmorph", path)[0])
    print(f"1024 x 1024: {seconds[1]:.2f} s, {seconds[1] / seconds[0]:.1f} times 256 x 256")


def volumes(data, path):
    in_new_process(store, path, one_volume, data, 2)
    (half, _, _), (peer, _, _) = run("stmorph", path), run("demons", path)
    print(f"half volume: {half:.2f} s, demons {peer:.1f} s, {peer / half:.1f} times as fast")
    turns = [[run("stmorph", path, NUMBA_NUM_THREADS=n) for n in "12"] for _ in range(REPEATS)]
    ratios = ", ".join(f"{one[0] / two[0]:.2f} ({two[0]:.2f} s)" for one, two in turns)
    same = "the same" if all(one[2] == two[2] for one, two in turns) else "ANOTHER"
    print(f"two threads: {ratios} times as fast as one, with {same} map")
    in_new_process(store, path, one_volume, data, 1)
    full, peak, _ = run("stmorph", path)
    print(f"full volume: {full:.2f} s, {full / half:.1f} times the half; peak {peak:.0f} MB")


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
    parts = {part.__name__: part for part in (slices, growth, volumes, paper)}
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
