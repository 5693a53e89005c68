"""Run `stmorph batch` through a real `dask scheduler` and its workers, all on loopback.

    python benchmarks/batch.py speed   # two workers against one
    python benchmarks/batch.py kill    # kill one of two workers; compare with `stmorph register`

The pairs are the built-in MR pair at 128 x 128, each with a shift and noise of its own.
"""

import argparse
import csv
import filecmp
import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from distributed import Client
from scipy import ndimage

from napari_stmorph.cli.main import main as stmorph
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.writer import write_image
from napari_stmorph.registration import warm_up
from napari_stmorph.samples.head import mr_pair
from napari_stmorph.sitk import load
from napari_stmorph.workflows.names import OUTPUTS, REPORT_NAME, RESULT_NAME, WRITTEN_NAME

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
COMMAND = "import sys; from napari_stmorph.cli.main import main; sys.exit(main())"


def write_cohort(folder, count):
    fixed, moving, spacing = mr_pair()
    grid = Geometry.of_array((128, 128), np.multiply(spacing, 2))
    rows = ["id,fixed,moving"]
    for number in range(count):
        random = np.random.default_rng(number)
        scans = {"fixed": ndimage.shift(fixed, random.uniform(-4, 4, 2)), "moving": moving}
        for role, scan in scans.items():
            values = scan[::2, ::2] + random.normal(0, 2, grid.shape)
            write_image(grid.image(values.astype(np.float32)), folder / f"{number}-{role}.nii.gz")
        rows.append(f"{number},{number}-fixed.nii.gz,{number}-moving.nii.gz")
    (folder / "pairs.csv").write_text("\n".join(rows))


@contextmanager
def cluster(folder, count):
    """Yield the scheduler's address and the workers' processes. No nanny restarts a dead one."""
    contact, processes = folder / f"scheduler-{count}.json", []

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--scheduler-file", contact, *LOOPBACK]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(count):
            start("worker", "--nthreads", "1", "--no-nanny")
        with Client(scheduler_file=contact) as client:
            client.wait_for_workers(count, timeout=120)
            client.run(warm_up)
        yield json.loads(contact.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def batch(folder, output, address):
    """Run the command, and yield its process each time that it reports a pair."""
    words = ["batch", folder / "pairs.csv", "-o", output, "--scheduler", address]
    with psutil.Popen([sys.executable, "-c", COMMAND, *words], stdout=subprocess.PIPE) as client:
        yield from (client for line in client.stdout if line.startswith(b"["))
    if client.returncode:
        sys.exit(f"The batch ended with status {client.returncode}.")


def speed(folder, count):
    seconds = {}
    for workers in (1, 2):
        with cluster(folder, workers) as (address, _):
            started = time.perf_counter()
            done = sum(1 for _ in batch(folder, folder / f"on-{workers}", address))
            seconds[workers] = time.perf_counter() - started
        print(f"{workers} worker(s): {done} pairs in {seconds[workers]:.1f} s, start-up included")
    print(f"two workers against one: {seconds[1] / seconds[2]:.2f} times")


def kill(folder, count):
    output = folder / "batch"
    with cluster(folder, 2) as (address, workers):
        for done, client in enumerate(batch(folder, output, address), 1):
            if done == count // 3:
                workers[0].kill()
                print(f"killed a worker after {done} pairs")
            if done in (count // 10, count // 2, count - 1):
                print(f"client after {done} pairs: {client.memory_info().rss / 2**20:.1f} MiB")
    with (output / "summary.csv").open(newline="") as file:
        rows = [(row["id"], row["status"]) for row in csv.DictReader(file)]
    once = rows == [(str(number), "ok") for number in range(count)] and done == count
    leftovers = len(list(output.rglob(".partial-*")))
    equal = sum(equals_single_run(folder, number, output) for number in range(count))
    print(f"every pair ok, and reported once: {once}; half-written files: {leftovers}")
    print(f"equal to a single run's in every file: {equal} of {count}")


def equals_single_run(folder, number, output):
    """Byte for byte, but for the files that name the case, and HDF5, which may hold the time."""
    single, batched = folder / "single", output / str(number)
    scans = [str(folder / f"{number}-{role}.nii.gz") for role in ("fixed", "moving")]
    stmorph(["register", *scans, "-o", str(single), "--overwrite", "--quiet"])
    own = RESULT_NAME, REPORT_NAME, WRITTEN_NAME
    names = [name for name in OUTPUTS if name not in own and not name.endswith(".h5")]
    same, _, _ = filecmp.cmpfiles(single, batched, names, shallow=False)
    fields = [load(each / RESULT_NAME).arrays.displacement for each in (single, batched)]
    present = all((batched / name).is_file() for name in OUTPUTS)
    return present and same == names and np.array_equal(*fields)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("what", choices=("speed", "kill"))
    parser.add_argument("--pairs", type=int, default=200)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        write_cohort(Path(scratch), arguments.pairs)
        {"speed": speed, "kill": kill}[arguments.what](Path(scratch), arguments.pairs)
