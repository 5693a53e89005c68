"""Commands that find the visits and their sequences in folders."""

import zipfile

import pytest
import scans
import visits
from pages import Page, rows_of
from visits import stmorph

from napari_stmorph.sitk import load

DATES = ("2021-03-04", "2021-06-04", "2022-01-10")


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    return visits.write_patient(tmp_path_factory.mktemp("cohort") / "P07", DATES)


def texts(folder):
    with zipfile.ZipFile(folder / "result.stmorph") as archive:
        headers = [archive.read(name).decode() for name in archive.namelist() if ".json" in name]
    tables = [path.read_text(encoding="utf-8") for path in folder.glob("*.csv")]
    return "".join([*headers, *tables, Page(folder / "report.html").text])


def test_a_patients_folder_gives_days_and_its_name_but_no_date(patient, tmp_path, capsys):
    assert stmorph("series", patient, "-o", tmp_path) == 0
    said = capsys.readouterr().out
    assert said.index("FLAIR leads, with T2") < said.index("Lesion 1")
    assert [row["time"] for row in rows_of(tmp_path / "lesions.csv")[:3]] == ["0", "92", "312"]
    assert list(load(tmp_path / "result.stmorph").visits[0].sequences) == ["FLAIR", "T2"]
    assert "P07" in Page(tmp_path / "report.html").text
    assert not any(day in texts(tmp_path) for day in DATES)


def test_dates_and_a_name_reach_the_outputs_on_request(patient, tmp_path):
    flags = "--dates", "--case", "Trial 4", "--sequences", "T2", "--visits", *DATES[::2]
    assert stmorph("series", patient, "-o", tmp_path, *flags) == 0
    assert [row["date"] for row in rows_of(tmp_path / "lesions.csv")[:2]] == [*DATES[::2]]
    assert list(load(tmp_path / "result.stmorph").visits[0].sequences) == ["T2"]
    assert all(words in Page(tmp_path / "report.html").text for words in ("Trial 4", DATES[2]))


@pytest.mark.parametrize("command", ["series", "view", "batch"])
def test_the_plan_is_shown_without_running(command, patient, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert stmorph(command, patient.parent if command == "batch" else patient, "--plan") == 0
    assert "P07: 3 visits. FLAIR leads" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_two_studies_are_matched_by_name_and_warned_of_in_the_wrong_order(
    patient, tmp_path, capsys
):
    earlier, later = (patient / day for day in DATES[:2])
    flags = "-o", tmp_path, "--series", "T2", "--outputs", "result", "--overwrite"
    assert stmorph("register", later, earlier, *flags) == 0
    found = load(tmp_path / "result.stmorph")
    assert (list(found.arrays.changes), list(found.times)) == (["T2"], [0, 92])
    assert "wrong order" not in capsys.readouterr().err
    assert stmorph("register", earlier, later, *flags) == 0
    assert capsys.readouterr().err.count("wrong order") == 1


def test_dates_in_files_names_give_days_and_order_but_reach_no_output(tmp_path, capsys):
    paths = [scans.write(visits.scan(k), tmp_path / f"flair_{DATES[k]}.nii") for k in (1, 0)]
    assert stmorph("register", *paths, "-o", tmp_path / "out") == 0
    assert not any(day in texts(tmp_path / "out") for day in DATES)
    assert "over 92 days" in capsys.readouterr().out
    assert stmorph("series", *paths, "-o", tmp_path / "swapped", "--outputs", "lesions") == 0
    assert "wrong order" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["register", "series"])
def test_a_blank_visit_is_refused_by_its_name(command, patient, tmp_path, capsys):
    blank = scans.write(visits.GRID, tmp_path / "april.nii.gz")
    assert stmorph(command, patient / DATES[0] / "t2.nii.gz", blank, "-o", tmp_path / "out") == 2
    assert "april.nii.gz" in capsys.readouterr().err
