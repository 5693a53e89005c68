import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from napari_stmorph.kernels.threads import map_pieces, serial_blas, split

ONE_KERNEL = """
import numpy as np
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.filters import blurred
print(blurred(np.ones(9, np.float32), Grid((9,), (1.0,)), 0.1).mean().round(3))
"""


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    )


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    first, second = (run(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count("Compiling") == 1
    assert "Compiling" not in second.stderr


def test_kernels_run_where_no_cache_can_be_written():
    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
    assert run(nowhere + ONE_KERNEL).stdout.strip() == "1.0"


@given(st.integers(1, 50), st.integers(0, 60))
def test_pieces_cover_everything_once_and_in_order(length, count):
    parts = map_pieces(lambda piece: list(range(length))[piece], split(length, count))
    assert all(parts)
    assert [item for part in parts for item in part] == list(range(length))


def test_a_failure_in_any_piece_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        map_pieces(lambda number: 1 / number, [3, 2, 1, 0])


def test_blas_is_limited_from_any_thread_and_restored():
    before = blas_threads()
    with ThreadPoolExecutor(1) as other:
        assert serial_blas()(blas_threads)() <= {1}
        assert other.submit(serial_blas()(blas_threads)).result() <= {1}
        assert serial_blas()(blas_threads)() <= {1}
    assert blas_threads() == before


def test_importing_the_package_allocates_no_large_block():
    code = """
import numpy as np
sizes, empty = [0], np.empty
np.empty = lambda shape, *a, **k: sizes.append(np.prod(shape)) or empty(shape, *a, **k)
import napari_stmorph.kernels.threads
assert max(sizes) < 1e6
"""
    subprocess.run([sys.executable, "-c", code], check=True)
