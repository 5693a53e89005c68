import csv
import unicodedata
from pathlib import PureWindowsPath

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_stmorph.workflows.manifest import read_manifest

CLEAN = "id,fixed,moving\n007,scans/später.nii,scans/früh.nii\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "scans").mkdir()
    for name in ("später.nii", "früh.nii"):
        (tmp_path / "scans" / name).touch()

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "pairs.csv").write_bytes(data)
        return read_manifest(tmp_path / "pairs.csv", **options)

    return read


ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman")
FORMS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ENCODINGS},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", " , ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "capitals": CLEAN.replace("id,fixed,moving", "ID, Fixed ,MOVING"),
    "title": f'"Study: the id of fixed and moving scans\n,,\n\n{CLEAN}',
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows and a comment": CLEAN.replace("\n", "\n,,\n\n# checked\n"),
    "empty first column": "".join(f",{line}" for line in CLEAN.splitlines(keepends=True)),
    "other order and a note": 'moving,note,id,fixed\nscans/früh.nii,"a,\nb",007,scans/später.nii',
    "repeated header": CLEAN + "id,fixed,moving\n",
    "backslashes": CLEAN.replace("/", "\\"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "stray byte": b"caf\xe9\n" + CLEAN.encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_manifest_reads_the_same_however_it_was_saved(form, read, tmp_path):
    (pair,) = read(FORMS[form])
    assert (pair.id, pair.folder, pair.problem) == ("007", "007", "")
    scans = tmp_path / "scans"
    assert pair.files == {"fixed": scans / "später.nii", "moving": scans / "früh.nii"}


def test_the_files_that_exist_decide_the_code_page_and_the_guess_is_announced(
    read, tmp_path, caplog
):
    (tmp_path / "щит.nii").touch()
    (pair,) = read("id,fixed,moving\n пилюли,щит.nii,щит.nii".encode("cp1251"))
    assert pair.id == "пилюли"
    assert "cp1251" in caplog.text


def test_a_given_encoding_settles_what_the_paths_cannot(read):
    (pair,) = read("id,fixed,moving\nŁódź,a,b".encode("cp1250"), encoding="cp1250")
    assert pair.id == "Łódź"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("id,before,after\n1,a,b", "id, fixed and moving"),
        ("id,fixed,moving\n,,\n", "no pairs"),
        ("id,fixed,moving,Fixed\n1,a,b,c", "two columns named fixed"),
        ("id,fixed,moving\n1,a,b\n\n1,c,d", "lines 2 and 4"),
        ('id,fixed,moving\n1,"a,b\n2,c,d\n', "Line 2 .* quotes"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "Cannot decode"),
    ],
)
def test_a_manifest_that_cannot_be_trusted_is_refused_with_the_cause(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_faulty_row_spoils_only_itself(read):
    pairs = read("id,fixed,moving\n1,a\n2,a,b,c\n,a,b\n")
    assert "no moving scan" in pairs[0].problem
    assert "more cells" in pairs[1].problem
    assert (pairs[2].id, pairs[2].problem) == ("line-4", "")


ODD_IDS = ["../x", "..", "x", "X", "a/b", "a_b", "NUL", "con.txt", "Summary.csv", "=1+1", "é" * 300]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.sets(st.text("aA./\\:*é <_", min_size=1, max_size=5).map(str.strip).filter(bool)))
def test_every_id_gets_a_folder_of_its_own_that_is_safe_everywhere(tmp_path_factory, ids):
    ids = sorted(ids | set(ODD_IDS))
    path = tmp_path_factory.mktemp("manifest") / "pairs.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "fixed", "moving"), *((name, "a", "b") for name in ids)])
    pairs = read_manifest(path)
    assert [pair.id for pair in pairs] == ids
    folders = {pair.folder.casefold() for pair in pairs}
    assert len(folders - {"summary.csv", "nul", "con.txt"}) == len(ids)
    for folder in folders:
        assert PureWindowsPath(folder).parts == (folder,)
        assert folder == folder.strip(". ")
        assert not set(folder) & set('<>:"|?*')
        assert len(folder.encode()) < 255


@pytest.mark.parametrize(
    ("row", "cause"),
    [("1,a\0,b,", "NUL"), ("1,a,~b\0,", "NUL"), ("1,a,b," + "9" * 5000, "whole number")],
    ids=["in a path", "in a user's name", "endless number"],
)
def test_a_cell_that_the_system_would_choke_on_spoils_only_its_row(read, row, cause):
    bad, good = read(f"id,fixed,moving,fixed_slice\n{row}\n2,a,b,3\n")
    assert cause in bad.problem
    assert not good.problem


def test_further_columns_are_kept_and_a_series_may_be_named(read):
    (pair,) = read("id,fixed,moving,fixed_series,Arm,targets,nodes\n1,a,b,FLAIR,B,1 3,positive")
    assert (pair.picks, pair.targets, pair.nodes) == ({"fixed_series": "FLAIR"}, (1, 3), ())
    assert pair.about == {"arm": "B", "nodes": "positive"}


def visits(entry):
    return entry.problem or [[path.name for path in visit] for visit in entry.visits]


@pytest.mark.parametrize(
    ("column", "later", "earlier"),
    [
        ("date", "2021-03-04", "2021-01-13"),
        ("Study Date", "20210304", "20210113"),
        ("date", "3/4/2021 0:00", "1/13/2021 0:00"),
        ("time", "04/03/2021", "13/01/2021"),
        ("date", "4 Mar 2021", "13 Jan 2021"),
        ("date", "44259", "44209"),
        ("days", "5.0E+01", "0"),
    ],
)
def test_rows_of_visits_are_put_in_order_and_those_of_one_day_are_sequences(
    read, column, later, earlier
):
    rows = [f"p,b,{later},", f"p,a,{earlier},seg", f"p,b2,{later},"]
    (patient,) = read("\n".join([f"Patient,Path,{column},labels", *rows]))
    assert visits(patient) == [["a"], ["b", "b2"]]
    assert (patient.times[1] - patient.times[0]).days == 50
    assert [path and path.name for path in patient.visit_labels] == ["seg", None]


def test_visits_without_times_go_by_their_labels_or_else_by_their_rows(read):
    labelled, listed = read("id,scan,visit\np,b,fu1\nq,z,\np,a,baseline\nq,y,")
    assert (visits(labelled), visits(listed)) == ([["a"], ["b"]], [["z"], ["y"]])


def test_dates_that_could_be_read_two_ways_are_refused(read):
    with pytest.raises(ValueError, match=r"line 2 .* day and month"):
        read("id,scan,date\np,a,03/04/2021\np,b,04/03/2021")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("p,a,,2021-01-01,\np,b,,soon,", "Line 3 gives no clear time"),
        ("p,a,,2021-01-01,\np,b,,,", "Line 3 gives no clear time"),
        ("p,a,,,0\np,b,,,1.095", "Line 3 gives no clear time"),
        ("p,a,,2021-01-01,\np,b,,,90", "mix dates"),
        ("p,a,spring,,\np,b,autumn,,", "would be a guess"),
        ("p,a,1,2021-01-01,", "only visit"),
    ],
)
def test_a_patient_whose_times_are_unclear_fails_alone(read, rows, cause):
    bad, good = read(f"id,scan,visit,date,day\n{rows}\nq,a,,,0\nq,b,,,9")
    assert cause in bad.problem
    assert visits(good) == [["a"], ["b"]]
