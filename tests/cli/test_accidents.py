"""After a kill or a full disk at any moment, every file is whole and every review is there."""

import gzip
import io
import json
import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import accidents
import pytest
import SimpleITK as sitk
import visits
from PIL import Image

from napari_stmorph.atomic import held
from napari_stmorph.workflows.keeping import checksum

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks after loading libraries")


def is_whole(path):
    content = path.read_bytes()
    if path.suffix in (".gif", ".png"):
        with Image.open(path) as picture:
            picture.seek(picture.n_frames - 1)
            return picture.load() is not None
    return {
        ".gz": lambda: gzip.decompress(content) and sitk.ReadImage(path).GetSize(),
        ".h5": lambda: sitk.ReadTransform(path).GetParameters(),
        ".stmorph": lambda: zipfile.ZipFile(io.BytesIO(content)).testzip() is None,
        ".json": lambda: json.loads(content),
        ".csv": lambda: content.endswith(b"\r\n"),
        ".html": lambda: content.rstrip().endswith(b"</html>"),
    }[path.suffix]()


def shown(folder):
    """The files that are not hidden, by name."""
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {name: folder / name for name in names if not any(p[0] == "." for p in name.parts)}


def check_aftermath(out, before, after):
    status = int(out.with_suffix(".status").read_text())
    reviews = [path.read_bytes() for path in before.rglob("result.stmorph")]
    assert all(map(is_whole, shown(out).values())), out
    assert all(any(path.read_bytes() == r for path in shown(out).values()) for r in reviews), out
    assert set(shown(before)) & set(shown(after)) <= set(shown(out)), out
    if status > 0:  # it was starved, and said so: only a batch's summary may differ
        case = Path("p" if (before / "summary.csv").exists() else "")
        for name, path in shown(before / case).items():
            assert (out / case / name).read_bytes() == path.read_bytes(), out

    for folder in {out, *(path.parent for path in shown(out).values())}:
        with held(folder):  # as the next command does
            pass
    assert not list(out.rglob(".*")), out
    for record in out.rglob("written.json"):  # the files are all old, or all new
        for name, sums in json.loads(record.read_text()).items():
            path = record.with_name(name)
            assert checksum(path) == sums or path.read_bytes() in reviews, path
    return status


def test_no_accident_to_a_command_leaves_half_a_file_or_loses_a_review(tmp_path, monkeypatch):
    path = os.pathsep.join([str(Path(visits.__file__).parent), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_NUM_THREADS": "1"}
    words = [sys.executable, accidents.__file__, tmp_path]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    accidents.without_a_cluster(monkeypatch.setattr)
    for name in accidents.commands(tmp_path, tmp_path):
        before, after = tmp_path / name / "before", tmp_path / name / "after"
        outs = sorted((tmp_path / name).glob("accident-?"))
        statuses = [check_aftermath(out, before, after) for out in outs]
        assert statuses[: accidents.KILLS] == [-signal.SIGKILL] * accidents.KILLS, name
        assert set(statuses[accidents.KILLS :]) <= {1, 2}, name
        assert visits.stmorph(*accidents.commands(tmp_path / "inputs", outs[-1])[name][1]) == 0
