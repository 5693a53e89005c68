"""What a user waits for on the command line: the demo, a refusal, and Ctrl-C. POSIX only.

python benchmarks/command_line.py
"""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 5
STMORPH = [str(Path(sys.executable).with_name("stmorph"))]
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


def measure(command, status=0, interrupt_after=None):
    """Seconds (since the interrupt, if any) and peak megabytes."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    start, process = time.perf_counter(), subprocess.Popen(command, **quiet)
    if interrupt_after is not None:
        time.sleep(interrupt_after)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
    _, ending, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(ending) == status, (command, ending)
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    measure([*STMORPH, "demo"])  # compiles, if need be
    times = [(measure(BARE_IMPORTS)[0], measure([*STMORPH, "demo"])[0]) for _ in range(REPEATS)]
    bare, demo = map(statistics.median, zip(*times, strict=True))
    print(f"demo {demo:.2f} s, bare imports {bare:.2f} s, ratio {demo / bare:.2f}")

    subprocess.run([sys.executable, "-c", MAKE_FILES], check=True)
    register = [*STMORPH, "register", "fixed.nii.gz"]
    for moving in ("absent.nii", "huge.npy", "slice.nii.gz", "short.nii.gz", "constant.nii.gz"):
        seconds, megabytes = measure([*register, moving, "-o", "out"], status=2)
        print(f"refusing {moving}: {seconds:.2f} s, {megabytes:.0f} MB")
    apply = [*STMORPH, "apply", "short.nii.gz", "moving.nii.gz", "-o", "carried.nii"]
    print("refusing a damaged result: {:.2f} s, {:.0f} MB".format(*measure(apply, status=2)))

    whole, _ = measure([*register, "moving.nii.gz", "-o", "whole"])
    waits = []
    for share in (0.05, 0.2, 0.4, 0.6, 0.75):
        waits.append(measure([*register, "moving.nii.gz", "-o", "out"], 130, share * whole)[0])
        assert not list(Path("out").glob("*"))
    print(f"Ctrl-C at five moments of a {whole:.1f} s run: at most {max(waits):.2f} s")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # or children may ignore it
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
