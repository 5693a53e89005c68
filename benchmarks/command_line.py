"""What a user waits for on the command line, and what it costs in memory and on disk. POSIX only.

    python benchmarks/command_line.py                         # the demo, refusals and Ctrl-C
    python benchmarks/command_line.py --ct 512 512 300        # a simulated CT pair of that size
    python benchmarks/command_line.py --files FIXED MOVING    # any pair
    python benchmarks/command_line.py --ct 256 256 100 --against ../another_checkout

A pair's command is set against its registration alone, timed in a new process with its imports
and the reading of the two files. Every timed run is a new process, with compiled kernels.
"""

import argparse
import os
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 5
CHECKOUT = Path(__file__).resolve().parents[1]
COMMAND = "import sys; from napari_stmorph.cli.main import main; sys.exit(main())"
STMORPH = [sys.executable, "-c", COMMAND]
REGISTRATION = "import sys, napari_stmorph.sitk as s; s.register(*sys.argv[1:])"
BARE_IMPORTS = [sys.executable, "-c", "import numba, scipy.optimize, SimpleITK, matplotlib.pyplot"]
# Made in another process, since a child's peak memory starts at that of its parent.
MAKE_FILES = """
import pathlib, numpy, SimpleITK as sitk
for name, radius in ("fixed", 30), ("moving", 27):
    ball = sitk.GaussianSource(sitk.sitkFloat32, [160] * 3, [radius] * 3, [80] * 3)
    sitk.WriteImage(ball, f"{name}.nii.gz")
sitk.WriteImage(ball * 0, "constant.nii.gz")
sitk.WriteImage(ball[:, :, 80], "slice.nii.gz")
pathlib.Path("short.nii.gz").write_bytes(pathlib.Path("moving.nii.gz").read_bytes()[:-999])
numpy.lib.format.open_memmap("huge.npy", "w+", "u1", (1000, 1000, 1000))
"""


def write_ct(size):
    """Simulated: a chest with a table, lungs, vessels, bones and noise, which breathes and gains
    a nodule. It is 350 x 350 x 300 mm at any size, in whole Hounsfield units."""
    import numpy as np
    import SimpleITK as sitk

    spacing = np.divide((350, 350, 300), size)
    xs, ys, zs = (
        ((np.arange(n) - n / 2) * s).astype("f4") for n, s in zip(size, spacing, strict=True)
    )
    for name, later in ("moving", 0), ("fixed", 1):
        random, scan = np.random.default_rng(later), np.empty(size[::-1], np.int16)
        for plane, depth in zip(scan, zs, strict=True):
            x, y = np.meshgrid(xs, ys)
            table = abs(y - 135) < 4
            breath = later * np.exp(-(x**2 + y**2 + depth**2) / 2e4)
            x, y = x + later * (3 + 0.02 * y) - 0.04 * x * breath, y - later * 0.02 * x + 4 * breath
            z = depth + 2 * later + 7 * breath
            body = np.hypot(x / 155, y / 115)
            lung = np.sqrt(((abs(x) - 68) / 52) ** 2 + (y / 78) ** 2 + (z / 125) ** 2) < 1
            pattern = (
                np.sin(x / 5 + np.sin(z / 17)) * np.sin(y / 6 + x / 23) * np.sin(z / 8 + y / 19)
            )
            bone = (abs(body - 0.88) < 0.03) & (np.sin(z / 4 + y / 30) > 0.3)
            bone |= np.hypot(x, y - 80) < 16 + 3 * np.sin(z / 5)
            nodule = later * ((x - 70) ** 2 + (y + 10) ** 2 + (z - 20) ** 2 < 7**2)
            values = np.select(
                [table, body > 1, bone, nodule > 0, lung, body > 0.93],
                [200, -1000, 700, 40, -850 + 850 * (pattern > 0.7), -100],
                40 + 30 * np.sin(x / 21) * np.sin(y / 17 + z / 29),
            )
            plane[...] = np.maximum(values + random.normal(0, 15, values.shape), -1024).round()
        image = sitk.GetImageFromArray(scan)
        image.SetSpacing(spacing.tolist())
        sitk.WriteImage(image, f"{name}.nii.gz", True, 1)


def measure(command, status=0, interrupt_after=None, checkout=CHECKOUT):
    """Seconds (since the interrupt, if any), peak megabytes, and seconds of all processors."""
    how = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    how["env"] = os.environ | {"PYTHONPATH": str(checkout)}
    start, process = time.perf_counter(), subprocess.Popen(command, **how)
    if interrupt_after is not None:
        time.sleep(interrupt_after)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
    _, ending, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(ending) == status, (command, ending)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - start, megabytes, usage.ru_utime + usage.ru_stime


def whole_command(files, against, repeats):
    register = [*STMORPH, "register", *files, "-o", "out"]
    runs = {
        "registration and imports": ([sys.executable, "-c", REGISTRATION, *files], CHECKOUT),
        "command": (register, CHECKOUT),
        **({"other checkout": (register, against)} if against else {}),
    }
    subprocess.run(
        [sys.executable, __file__, "--write-ct", "48", "48", "32"], cwd="warm", check=True
    )
    for checkout in {checkout for _, checkout in runs.values()}:  # compiles, if need be
        small = ["register", "warm/fixed.nii.gz", "warm/moving.nii.gz", "-o", "warm", "--overwrite"]
        measure([*STMORPH, *small], checkout=checkout)
    figures, written = {name: [] for name in runs}, {}
    for _ in range(repeats):  # in turns, so that a slow spell of the machine touches all alike
        for name, (command, checkout) in runs.items():
            figures[name].append(measure(command, checkout=checkout))
            written[name] = {path.name: path.stat().st_size / 1e6 for path in Path("out").glob("*")}
            shutil.rmtree("out", ignore_errors=True)
    seconds = {}
    for name, rows in figures.items():
        seconds[name], megabytes, busy = map(statistics.median, zip(*rows, strict=True))
        print(
            f"{name}: {seconds[name]:.2f} s ({busy:.1f} s of processors), {megabytes:.0f} MB of "
            f"memory, {sum(written[name].values()):.0f} MB written"
        )
    print(", ".join(f"{name} {size:.1f}" for name, size in sorted(written["command"].items())))
    for name in runs.keys() - {"command"}:
        print(f"command over {name}: {seconds['command'] / seconds[name]:.2f}")


def short_waits():
    measure([*STMORPH, "demo"])  # compiles, if need be
    times = [(measure(BARE_IMPORTS)[0], measure([*STMORPH, "demo"])[0]) for _ in range(REPEATS)]
    bare, demo = map(statistics.median, zip(*times, strict=True))
    print(f"demo {demo:.2f} s, bare imports {bare:.2f} s, ratio {demo / bare:.2f}")

    subprocess.run([sys.executable, "-c", MAKE_FILES], check=True)
    register = [*STMORPH, "register", "fixed.nii.gz"]
    for moving in ("absent.nii", "huge.npy", "slice.nii.gz", "short.nii.gz", "constant.nii.gz"):
        seconds, megabytes, _ = measure([*register, moving, "-o", "out"], status=2)
        print(f"refusing {moving}: {seconds:.2f} s, {megabytes:.0f} MB")
    apply = [*STMORPH, "apply", "short.nii.gz", "moving.nii.gz", "-o", "carried.nii"]
    print("refusing a damaged result: {:.2f} s, {:.0f} MB".format(*measure(apply, status=2)))

    whole = measure([*register, "moving.nii.gz", "-o", "whole"])[0]
    waits = []
    for share in (0.05, 0.2, 0.4, 0.6, 0.75):
        waits.append(measure([*register, "moving.nii.gz", "-o", "out"], 130, share * whole)[0])
        assert not list(Path("out").glob("*"))
    print(f"Ctrl-C at five moments of a {whole:.1f} s run: at most {max(waits):.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    pair = parser.add_mutually_exclusive_group()
    pair.add_argument("--ct", nargs=3, metavar="N", help="a simulated CT pair: x, y and z")
    pair.add_argument("--files", nargs=2, type=os.path.abspath, metavar=("FIXED", "MOVING"))
    pair.add_argument(
        "--write-ct", nargs=3, type=int, metavar="N", help="only write that pair, here"
    )
    parser.add_argument("--against", type=os.path.abspath, metavar="CHECKOUT")
    parser.add_argument("--repeats", type=int, help="by default 3 for files, and 1 for CT")
    arguments = parser.parse_args()
    if arguments.write_ct:
        write_ct(arguments.write_ct)
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)  # or children may ignore it
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("warm").mkdir()
        if arguments.ct:
            subprocess.run([sys.executable, __file__, "--write-ct", *arguments.ct], check=True)
            files = ["fixed.nii.gz", "moving.nii.gz"]
            whole_command(files, arguments.against, arguments.repeats or 1)
        elif arguments.files:
            whole_command(arguments.files, arguments.against, arguments.repeats or 3)
        else:
            short_waits()


if __name__ == "__main__":
    main()
