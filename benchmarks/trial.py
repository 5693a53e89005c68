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


def trial(name, path, repeats=1):
    """Return each case's figures with its median `seconds`, the peak megabytes, and a map's hash.

    A thinned copy of the first case goes first, to keep imports and compilation out of the times.
    """
    method, _ = METHODS[name]
    with path.open("rb") as file:
        cases = pickle.load(file)
    first = next(iter(cases.values()))
    thinned = tuple(slice(None, None, max(1, size // 40)) for size in first["fixed"].shape)
    method(*(np.ascontiguousarray(first[side][thinned]) for side in ("fixed", "moving")))
    rows, peak = {}, 0.0
    for key, case in cases.items():
        times = []
        for _ in range(repeats):
            answer, start = None, time.perf_counter()
            answer = method(case["fixed"], case["moving"])
            times.append(time.perf_counter() - start)
        peak = peak or peak_megabytes()  # read once, since scoring takes memory too
        rows[key] = {"seconds": float(np.median(times)), **figures(case, answer)}
    return rows, peak, hashlib.sha256(answer["displacement"].tobytes()).hexdigest()


def mean(rows, figure):
    return float(np.mean([row[figure] for row in rows.values()]))
