"""No command loses a review, or a file that is not its own."""

import shutil
import subprocess
import sys

import pytest
import visits
from pages import rows_of
from visits import is_kept, review, stmorph

from napari_stmorph.atomic import held
from napari_stmorph.series import registration
from napari_stmorph.sitk import load
from napari_stmorph.workflows import outputs


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Four visits, with the results of the first two as a pair, and of three as a series."""
    folder = tmp_path_factory.mktemp("finished")
    files = visits.write(folder, 4)
    assert stmorph("register", files[1], files[0], "-o", folder / "pair") == 0
    assert stmorph("series", *files[:3], "-o", folder / "series") == 0
    return folder


@pytest.fixture
def files(finished):
    return sorted(finished.glob("v?.nii.gz"))


@pytest.fixture
def pair(finished, tmp_path):
    return shutil.copytree(finished / "pair", tmp_path / "pair")


@pytest.fixture
def series(finished, tmp_path):
    return shutil.copytree(finished / "series", tmp_path / "series")


@pytest.fixture
def solved(monkeypatch):
    """Grows by one for each interval of a series that is registered."""
    calls, solve = [], registration.solve
    monkeypatch.setattr(registration, "solve", lambda *a, **k: calls.append(1) or solve(*a, **k))
    return calls


@pytest.mark.parametrize("kind", ["findings", "lesions", "cut short"])
@pytest.mark.parametrize("command", ["register", "series", "export"])
def test_a_review_is_named_in_the_refusal_and_then_kept(
    command, kind, finished, files, pair, capsys
):
    result = pair / "result.stmorph"
    reviewed = review(result, kind if kind == "findings" else "lesions")
    if kind == "cut short":
        result.write_bytes(reviewed := reviewed[:-20])
    inputs = [finished / "series"] if command == "export" else files[1:3]
    words = command, *inputs, "-o", pair, "--outputs", "lesions", "--quiet"
    assert stmorph(*words) == 2
    assert "review" in capsys.readouterr().err.replace(str(pair), "")
    assert stmorph(*words, "--overwrite") == 0
    (copy,) = pair.glob("*.stmorph")
    assert copy.read_bytes() == reviewed
    assert copy.name in capsys.readouterr().err


def test_labels_and_targets_from_flags_are_no_review(files, tmp_path):
    labels = visits.scans.write(visits.labels(0), tmp_path / "labels.nii")
    flags = "--labels", labels, "--targets", 1, "--outputs", "result", "--overwrite"
    for _ in range(2):
        assert stmorph("register", files[1], files[0], "-o", tmp_path, *flags) == 0
    assert len(list(tmp_path.glob("*.stmorph"))) == 1


def test_a_review_saved_while_a_command_writes_is_kept(files, pair, monkeypatch):
    saved, write_table = [], outputs.write_table

    def meanwhile(*arguments):
        saved.append(review(pair / "result.stmorph"))
        write_table(*arguments)

    monkeypatch.setattr(outputs, "write_table", meanwhile)
    assert stmorph("register", *files[:2], "-o", pair, "--outputs", "organ", "--overwrite") == 0
    assert is_kept(saved[0], pair)


@pytest.mark.parametrize("command", ["register", "series", "export", "demo", "batch"])
def test_a_folder_that_another_command_holds_is_refused(command, finished, files, tmp_path, capsys):
    (tmp_path / "pairs.csv").write_text("id,fixed,moving\n1,a,b")
    inputs = {"export": [finished / "pair"], "demo": [], "batch": [tmp_path / "pairs.csv"]}
    with held(tmp_path / "out"):
        assert stmorph(command, *inputs.get(command, files[:2]), "-o", tmp_path / "out") == 2
    assert "Another command" in capsys.readouterr().err


def test_a_further_visit_registers_one_interval_and_keeps_every_review(files, series, solved):
    found = load(series / "result.stmorph")
    found.review_lesions({1: "accepted"}, targets={1: "lesion"})
    found.save(series / "result.stmorph")
    review(series / "pair-000.stmorph", "findings")
    assert stmorph("series", *files, "-o", series) == 0
    assert len(solved) == 1
    rows = [row for row in rows_of(series / "lesions.csv") if row["lesion"] == "1"]
    assert [row["verdict"] for row in rows] == ["accepted"] * 4
    assert float(rows[-1]["size"]) == pytest.approx(visits.area(0, 3), rel=0.2)
    assert len(rows_of(series / "response.csv")) == 4
    assert rows_of(series / "findings.csv")[0]["verdict"] == "accepted"


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 1, 2, 3), (0, 1, 3, 2), (0, 1)])
def test_a_series_of_other_visits_needs_overwrite(order, files, series, solved):
    assert stmorph("series", *(files[visit] for visit in order), "-o", series) == 2
    assert not solved


def test_a_further_visit_spares_the_users_own_files(files, series, capsys):
    (series / "findings.csv").write_text("my notes")
    (series / "film.tif").write_text("my film")
    (series / "pair-002.stmorph").write_text("my own")
    assert stmorph("series", *files, "-o", series) == 2
    assert "pair-002.stmorph" in capsys.readouterr().err
    (series / "pair-002.stmorph").unlink()
    assert stmorph("series", *files, "-o", series) == 0
    assert (series / "film.tif").read_text() == "my film"
    assert is_kept(b"my notes", series)


def test_a_closed_pipe_does_not_cost_the_results(files, tmp_path):
    script = "import sys; from napari_stmorph.cli.main import main; sys.exit(main())"
    words = ["register", *files[:2], "-o", tmp_path, "--outputs", "result"]
    with subprocess.Popen([sys.executable, "-c", script, *words], stdout=subprocess.PIPE) as run:
        run.stdout.close()
    assert run.returncode == 0
    assert (tmp_path / "result.stmorph").exists()


def test_a_pair_removes_the_series_it_replaces_but_not_a_file_of_a_series_name(files, series):
    labels = visits.scans.write(visits.labels(0), series / "labels-000.nii.gz")
    flags = "--labels", labels, "--outputs", "result", "--overwrite"
    assert stmorph("register", files[1], files[0], "-o", series, *flags) == 0
    left = {path.name for path in series.iterdir()}
    assert left == {labels.name, "result.stmorph", "growth.csv", "written.json"}
