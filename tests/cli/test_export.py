"""The findings' flags, the choice of outputs, and writing them again after a review."""

import shutil

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from pages import Page, rows_of
from scans import array

from napari_stmorph.cli.main import main
from napari_stmorph.sitk import load
from napari_stmorph.workflows import running
from napari_stmorph.workflows.outputs import OUTPUTS


def stmorph(*words):
    return main(list(map(str, words)))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two new lesions, a mask round the first, a disc on the earlier scan, and their results."""
    folder = tmp_path_factory.mktemp("study")
    later, earlier = scans.pair(scans.grid((96, 80), (0.7, 0.8)))
    points = scans.world_points(later) - scans.CENTRE[:2]
    first, second, middle = (np.linalg.norm(points - at, axis=-1) for at in ((12, -8), (-12, 9), 0))
    noise = np.random.default_rng(0).normal(0, 5, (2, 80, 96))
    images = {
        "later": array(later) + 600 * (np.minimum(first, second) < 4) + noise[0],
        "earlier": array(earlier) + noise[1],
        "first": np.uint8(first < 9),
        "disc": np.uint8(middle < 8),
        "empty": np.uint8(middle < 0),
    }
    for name, values in images.items():
        scans.write(scans.like(later, values), folder / f"{name}.nii")
    assert (
        stmorph("register", folder / "later.nii", folder / "earlier.nii", "-o", folder / "out") == 0
    )
    return folder


@pytest.mark.parametrize("command", ["register", "export", "series"])
def test_sensitivity_and_within_choose_the_findings_of_every_command(study, tmp_path, command):
    later, earlier = study / "later.nii", study / "earlier.nii"
    inputs = {
        "register": [later, earlier],
        "export": [study / "out"],
        "series": [earlier, later, later],
    }
    flags = "--within", study / "first.nii", "--sensitivity", 0.8, "--outputs", "findings", "result"
    assert stmorph(command, *inputs[command], "-o", tmp_path, *flags) == 0
    (row,) = rows_of(tmp_path / "findings.csv")
    assert float(row["x_mm"]) == pytest.approx(scans.CENTRE[0] + 12, abs=1)
    assert load(min(tmp_path.glob("*.stmorph"))).findings().sensitivity == 0.8
    assert {path.suffix for path in tmp_path.iterdir()} <= {".csv", ".gz", ".json", ".stmorph"}
    assert len(rows_of(study / "out/findings.csv")) == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sensitivity 0", "positive number"),
        ("--sensitivity nan", "positive number"),
        ("--outputs findings,movie", "pick from lesions"),
    ],
)
def test_a_bad_value_of_a_flag_is_refused_with_the_good_ones(flags, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        stmorph("register", "a", "b", "-o", "c", *flags.split())
    assert cause in capsys.readouterr().err


def test_an_empty_within_is_refused_before_registering(study, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(running, "register", lambda **_: pytest.fail("It registered."))
    scan = study / "later.nii"
    assert stmorph("register", scan, scan, "-o", tmp_path, "--within", study / "empty.nii") == 2
    assert "within is empty" in capsys.readouterr().err


def test_the_terminal_gives_the_appearance_the_courses_and_the_growth_by_motion(
    study, tmp_path, capsys
):
    flags = "--labels", study / "disc.nii", "--outputs", "findings.csv"
    assert stmorph("export", study / "out", "-o", tmp_path, *flags) == 0
    said, (growth,) = capsys.readouterr().out, rows_of(tmp_path / "growth.csv")
    assert "findings        2: 2 new" in said
    assert f"which suits an organ: label 1 {float(growth['ratio']) - 1:+.2%}" in said
    assert load(study / "out/result.stmorph").chosen["appearance"] in said
    assert "report.html" not in said


def test_a_scripts_review_reaches_the_tables_and_the_report(study, tmp_path, capsys):
    out = shutil.copytree(study / "out", tmp_path / "out")
    found = load(out / "result.stmorph")
    outlines = array(found.findings().labels)
    outlines[5:9, 5:9] = 9
    found.review({1: "rejected"}, outlines=outlines)
    found.save(out / "result.stmorph")
    saved = (out / "result.stmorph").read_bytes()
    assert stmorph("export", out) == 2
    assert stmorph("export", out, "--overwrite", "--sensitivity", 2) == 2
    assert stmorph("export", out, "--overwrite", "--outputs", "findings") == 0
    assert "report.html was not written again" in capsys.readouterr().err
    verdicts = {row["label"]: row["verdict"] for row in rows_of(out / "findings.csv")}
    assert verdicts == {"1": "rejected", "2": "unreviewed", "9": "unreviewed"}
    np.testing.assert_array_equal(array(sitk.ReadImage(out / "findings.nii.gz")), outlines)
    assert stmorph("export", out, "--overwrite") == 0
    assert "1 rejected" in Page(out / "report.html").text
    assert {path.name for path in out.iterdir()} == set(OUTPUTS)
    assert (out / "result.stmorph").read_bytes() == saved


def test_apply_smears_no_label_beyond_the_data(study, tmp_path):
    slab = sitk.ReadImage(study / "earlier.nii")[:, 20:50]
    band = scans.like(slab, np.uint8(np.indices((30, 96))[1] > 10))
    earlier, labels = scans.write(slab, tmp_path / "a.nii"), scans.write(band, tmp_path / "b.nii")
    flags = "-o", tmp_path, "--outputs", "result"
    assert stmorph("register", study / "later.nii", earlier, *flags) == 0
    assert stmorph("apply", tmp_path, labels, "--labels", "-o", tmp_path / "carried.nii") == 0
    carried = array(sitk.ReadImage(tmp_path / "carried.nii"))
    assert carried[25:45, 20:76].all()
    assert not carried[:12].any()
    assert not carried[58:].any()
