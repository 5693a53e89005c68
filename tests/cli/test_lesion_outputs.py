"""The terminal and the files lead with lesions, for a pair and a series alike."""

import time

import pytest
import scans
import SimpleITK as sitk
import visits
from pages import rows_of
from visits import area, stmorph

from napari_stmorph.sitk import load
from napari_stmorph.workflows import maps, running

QUICK = "--outputs", "lesions", "result"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return visits.write(tmp_path_factory.mktemp("visits"))


def sizes(folder, number):
    rows = rows_of(folder / "lesions.csv")
    return [float(row["size_mm2"]) for row in rows if row["lesion"] == str(number)]


def labels(folder, visit, numbers=(1, 2)):
    return scans.write(visits.labels(visit, numbers), folder / f"labels{visit}.nii")


@pytest.mark.parametrize("command", ["register", "series"])
def test_the_table_the_outlines_and_the_terminal_agree(command, files, tmp_path, capsys):
    given, shown = (files[::-2], (0, 2)) if command == "register" else (files, (0, 1, 2))
    assert stmorph(command, *given, "-o", tmp_path, "--labels", labels(tmp_path, 0, (7, 0))) == 0
    measured = sizes(tmp_path, 7)
    assert measured == pytest.approx([area(0, visit) for visit in shown], rel=0.15)
    for scan, size in enumerate(measured):
        outlines = sitk.ReadImage(tmp_path / f"outlines-{scan:03}.nii.gz")
        assert scans.same_grid(outlines, visits.GRID)
        assert (scans.array(outlines) == 7).sum() * 0.81 == pytest.approx(size, rel=1e-4)
    columns = list(rows_of(tmp_path / "lesions.csv")[0])
    assert columns[:5] == ["lesion", "time", "size_mm2", "finding", "merges"]
    assert set(load(tmp_path / "result.stmorph").lesions()) < set(columns)
    said = capsys.readouterr().out
    assert said.index(f"Lesion 7: {measured[0]:.3g} to {measured[-1]:.3g} mm²") < said.index(
        "finding"
    )
    assert "in all" not in said
    organ = rows_of(tmp_path / "organ.csv")[-1]
    assert float(organ["ratio"]) == pytest.approx(1, abs=0.03)
    inside = scans.array(sitk.ReadImage(tmp_path / "organ.nii.gz"))
    assert inside.sum() * 0.81 == pytest.approx(float(organ["size_followed_mm2"]), rel=0.03)


def test_the_lesions_are_shown_before_the_maps_are_written(files, tmp_path, capsys, monkeypatch):
    heard, write_field = [], maps.write_field

    def waiting(*arguments, **keywords):
        for _ in range(600):
            heard.append(capsys.readouterr().out)
            if "Lesion 1" in "".join(heard):
                return write_field(*arguments, **keywords)
            time.sleep(0.1)
        raise ValueError("The lesions waited for the maps.")

    monkeypatch.setattr(maps, "write_field", waiting)
    assert stmorph("register", files[2], files[0], "-o", tmp_path, "--outputs", "transform") == 0


def test_labels_numbered_apart_are_matched_and_targets_are_summed(files, tmp_path, capsys):
    given = labels(tmp_path, 0), "-", labels(tmp_path, 2, (9, 1))
    flags = "--visit-labels", *given, "--targets", 1, *QUICK
    assert stmorph("series", *files, "-o", tmp_path, *flags) == 0
    assert sizes(tmp_path, 1)[::2] == pytest.approx([area(0, 0), area(0, 2)], rel=1e-4)
    sums = [float(row["recist_sum"]) for row in rows_of(tmp_path / "response.csv")]
    assert sums == pytest.approx([6, 9, 12], abs=1.2)
    said = capsys.readouterr().out
    assert all(words in said for words in ("RECIST 1.1", "RANO", "not a diagnosis"))


def test_an_outline_on_the_later_scan_is_followed_backwards(files, tmp_path):
    flags = "--fixed-labels", labels(tmp_path, 2, (5, 0)), *QUICK
    assert stmorph("register", files[2], files[0], "-o", tmp_path, *flags) == 0
    assert sizes(tmp_path, 5) == pytest.approx([area(0, 0), area(0, 2)], rel=0.15)


def test_labels_given_again_do_not_undo_a_readers_outline(files, tmp_path):
    out, flags = tmp_path / "out", ("--labels", labels(tmp_path, 0), *QUICK)
    assert stmorph("series", *files, "-o", out, *flags) == 0
    found = load(out / "result.stmorph")
    found.add_lesions(visits.labels(1), 0)
    found.save(out / "result.stmorph")
    assert stmorph("export", out, "--overwrite", *flags) == 0
    assert sizes(out, 1)[0] == pytest.approx(area(0, 1), rel=1e-4)


def test_a_series_is_exported_as_it_was_written_and_carries_labels(files, tmp_path):
    one, other = tmp_path / "one", tmp_path / "other"
    assert stmorph("series", *files, "-o", one, "--times", 0, 3, 11, "--case", "Case 12") == 0
    assert stmorph("export", one, "-o", other) == 0
    assert {path.name for path in other.iterdir()} == {path.name for path in one.iterdir()}
    for name in ("lesions.csv", "findings.csv", "report.html"):
        assert (other / name).read_bytes() == (one / name).read_bytes()
    assert stmorph("export", one, "-o", tmp_path / "maps", "--outputs", "jacobian") == 2
    carried = tmp_path / "carried.nii"
    assert stmorph("apply", one, labels(tmp_path, 0), "--labels", "-o", carried) == 0
    assert scans.array(sitk.ReadImage(carried))[visits.lesion(0, 0)].all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--visit-labels", "l.nii", "-"], "3 visits"),
        (["--visit-labels", "l.nii", "-", "-", "--labels", "l.nii"], "either"),
        (["--model", "l.nii"], "l.nii"),
        (["--sequences", "FLAIR", "--series", 0], "cannot go with"),
    ],
)
def test_bad_guidance_is_refused_before_registering(
    flags, cause, files, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(running, "registered", lambda *_: pytest.fail("It registered."))
    scans.write(visits.labels(0), tmp_path / "l.nii")
    assert stmorph("series", *files, "-o", "out", *flags) == 2
    assert cause in capsys.readouterr().err


def test_the_papers_preset_shows_its_distance(files, tmp_path, capsys):
    assert stmorph("register", *files[:2], "-o", tmp_path, "--preset", "paper", *QUICK) == 0
    assert (
        f"distance        {load(tmp_path / 'result.stmorph').distance:.4g}"
        in capsys.readouterr().out
    )


def test_an_exports_targets_replace_those_of_the_result(files, tmp_path):
    first, second, third = (tmp_path / name for name in "abc")
    assert stmorph("register", files[2], files[0], "-o", first, "--targets", 1, *QUICK) == 0
    assert stmorph("export", first, "-o", second, "--nodes", 2, *QUICK) == 0
    assert stmorph("export", second, "-o", third, *QUICK) == 0
    targets = {row["lesion"]: row["target"] for row in rows_of(third / "lesions.csv")}
    assert targets == {"1": "", "2": "node"}
