import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import napari_stmorph
from napari_stmorph.result.lesion_methods import LesionMethods

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "napari_stmorph").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def test_the_array_interface_loads_no_window_file_plot_or_cluster_library():
    code = """
import sys, napari_stmorph
napari_stmorph.register, napari_stmorph.solve_inner, napari_stmorph.load
heavy = {"napari", "qtpy", "PySide6", "SimpleITK", "matplotlib", "dask"} & set(sys.modules)
assert not heavy, heavy
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_manual_lists_every_public_name():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*napari_stmorph.__all__, *napari_stmorph.sitk.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.parametrize(
    ("kind", "page"),
    [
        (napari_stmorph.Result, "api.md"),
        (napari_stmorph.sitk.PhysicalResult, "scripts.md"),
        (napari_stmorph.Series, "series.md"),
        (LesionMethods, "api.md"),
    ],
)
def test_the_manual_lists_every_member_of_a_result(kind, page):
    manual = (ROOT / "docs" / page).read_text(encoding="utf-8")
    private = {"visits"}  # of a series, for the front ends
    members = [name for name in vars(kind) if not name.startswith("_") and name not in private]
    assert [name for name in members if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=lambda page: page.name)
def test_the_code_samples_of_the_manual_run(page, tmp_path):
    (tmp_path / "sample.py").write_text("\n".join(samples(page)), encoding="utf-8")
    subprocess.run([sys.executable, "sample.py"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
