import subprocess
import sys

import pytest

from napari_stmorph.inputs.limits import container_memory


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("0::/", {"memory.max": "2000\n"}, 2000),
        ("0::/job/step", {"job/memory.max": "3000", "job/step/memory.max": "max"}, 3000),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "4000"}, 4000),
        ("4:memory:/outside/the/container", {"memory/memory.limit_in_bytes": "5000"}, 5000),
        ("0::/", {"memory.max": "max"}, None),
        ("nonsense", {}, None),
    ],
)
def test_the_limit_of_a_control_group_is_read(tmp_path, line, files, expected):
    for name, text in {"own": line, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert container_memory(tmp_path / "own", tmp_path) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_scan_that_exceeds_a_ulimit_is_refused():
    script = """
import resource
from napari_stmorph.inputs.limits import check_size
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
check_size("small", (64, 64, 64))
check_size("fixed", (512, 512, 300))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "fixed has 78,643,200 voxels" in ended.stderr
    assert "the limit that ulimit sets is 2.0 GB" in ended.stderr
