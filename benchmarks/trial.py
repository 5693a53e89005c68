"""Run one method on some cases in a process of its own, for its time and peak memory. POSIX only.

A child's peak memory starts at its parent's, so cases are made in a child too, and pass by file.
"""

import hashlib
import multiprocessing
import os
import pickle
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from cases import spacing_of
from figures import figures
from methods import METHODS


def in_new_process(function, *arguments, **environment):
    before = dict(os.environ)
    os.environ.update(environment)
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        os.environ.clear()
        os.environ.update(before)


def store(path, make_cases, *arguments):
    path.write_bytes(pickle.dumps(make_cases(*arguments)))


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def _run(method, case, window=...):
    images = (np.ascontiguousarray(case[side][window]) for side in ("fixed", "moving"))
    return method(*images, spacing_of(case))


def trial(name, path):
    """Return each case's figures with its `seconds`, the peak megabytes, and a map's hash.

    A trimmed copy of the first case goes first, to keep imports and compilation out of the times.
    Its shape is another, so the first run of each shape pays for all that it sets up.
    """
    method, _ = METHODS[name]
    with path.open("rb") as file:
        cases = pickle.load(file)
    first = next(iter(cases.values()))
    ours = name.startswith("stmorph")  # only a pair much like the real one reaches every kernel
    steps = (1 if ours else max(1, size // 40) for size in first["fixed"].shape)
    trimmed = tuple(slice(int(ours), None, step) for step in steps)
    _run(method, first, trimmed)
    rows, peak = {}, 0.0
    for key, case in cases.items():
        start = time.perf_counter()
        answer = _run(method, case)
        seconds = time.perf_counter() - start
        peak = peak or peak_megabytes()  # read once, since scoring takes memory too
        rows[key] = {"seconds": seconds, **figures(case, answer)}
    return rows, peak, hashlib.sha256(answer["displacement"].tobytes()).hexdigest()


def mean(rows, figure):
    return float(np.mean([row[figure] for row in rows.values()]))
