"""What a batch pools, and what it does with the folders that it finds. It runs without Dask."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import accidents
import numpy as np
import pytest
import scans
import visits
from pages import Page, rows_of
from visits import area, is_kept, review, stmorph

from napari_stmorph.atomic import held
from napari_stmorph.findings.judge import shipped_judge
from napari_stmorph.series import registration
from napari_stmorph.sitk import load, register
from napari_stmorph.teaching.fitting import save_judge
from napari_stmorph.workflows import running

PAIR = "p,v2.nii.gz,v0.nii.gz"
RESULT = Path("out/p/result.stmorph")


@pytest.fixture
def solved(monkeypatch):
    """Grows by one for each pair or interval that is registered."""
    calls = []

    def counted(function):
        return lambda *given, **named: calls.append(1) or function(*given, **named)

    monkeypatch.setattr(running, "register", counted(running.register))
    monkeypatch.setattr(registration, "solve", counted(registration.solve))
    return calls


@pytest.fixture
def batch(tmp_path, monkeypatch):
    """Runs a manifest beside v0.nii.gz and so on, and returns the rows of the summary."""
    accidents.without_a_cluster(monkeypatch.setattr)
    monkeypatch.chdir(tmp_path)
    visits.write(tmp_path)

    def run(*rows, flags=(), header="id,fixed,moving", outputs="result,findings,lesions"):
        Path("pairs.csv").write_text("\n".join([header, *rows]))
        status = stmorph("batch", "pairs.csv", "-o", "out", "--outputs", outputs, *flags)
        summary = rows_of(Path("out/summary.csv"))
        assert status == any(row["status"] == "failed" for row in summary)
        return summary

    return run


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_lesions_are_pooled_with_the_id_and_the_manifests_further_columns(batch, capsys):
    scans.write(visits.labels(0), "labels.nii")
    rows = f"{PAIR},labels.nii,1,drug,big", "q,v1.nii.gz,v0.nii.gz,labels.nii,,sham,", "r,x,y,,,,"
    header = "id,fixed,moving,labels,targets,arm,size"
    summary = batch(*rows, header=header, outputs="report")
    pooled = [row for row in rows_of(Path("out/lesions.csv")) if row["lesion"] == "1"]
    cells = [(row["id"], row["arm"], row["manifest_size"]) for row in pooled]
    assert cells == [("p", "drug", "big")] * 2 + [("q", "sham", "")] * 2
    sizes = [float(row["size"]) for row in pooled]
    assert sizes == pytest.approx([area(0, visit) for visit in (0, 2, 0, 1)], rel=0.15)
    origins = {row["lesion"]: row["origin"] for row in rows_of(Path("out/lesions.csv"))}
    assert origins == {"1": "labels", "2": "findings"}
    assert [row["id"] for row in rows_of(Path("out/response.csv"))] == ["p", "p"]
    assert float(summary[1]["burden_last"]) == pytest.approx(sizes[-1], rel=1e-6)
    assert [row["arm"] for row in summary] == ["drug", "sham", ""]
    assert "2 enlarged" in capsys.readouterr().out
    assert "drug" in Page(Path("out/index.html")).text
    assert "../index.html" in [
        link.get("href") for link in Page(Path("out/p/report.html")).all("a")
    ]


def test_patients_are_followed_and_a_new_visit_costs_one_interval(batch, solved):
    dates = ("2020-01-01", "2020-01-31", "2020-03-01", "2020-04-30")
    visits.write_patient(Path("cohort/P1"), dates[:3])
    words = "batch", "cohort", "-o", "out", "--outputs", "result"
    assert stmorph(*words) == 0
    review(Path("out/P1/result.stmorph"))
    visits.write_patient(Path("cohort/P1"), dates)
    assert stmorph(*words) == stmorph(*words) == 0
    assert len(solved) == 3
    rows = [(row["time"], row["verdict"]) for row in rows_of(Path("out/lesions.csv"))[:4]]
    assert rows == [(day, "accepted") for day in ("0", "30", "60", "120")]


def test_a_manifest_may_give_a_row_for_each_visit(batch):
    rows = [f"p,v{visit}.nii.gz,2020-0{visit + 1}-01" for visit in (2, 0, 1)]
    (row,) = batch(*rows, header="id,scan,date")
    assert (row["visits"], row["days"]) == ("3", "60")
    assert not any(b"2020-0" in content for content in contents("out").values())


def test_scans_are_known_by_their_pixels_and_not_by_their_files(batch, solved):
    batch(PAIR)
    reviewed = review(RESULT)
    Path("v2.nii.gz").rename("renamed.nii.gz")
    scans.write(visits.scan(0), "v0.nhdr")
    Path("v0.txt").write_text("a note beside the scan")
    assert batch("p,renamed.nii.gz,v0.nhdr")[0]["status"] == "ok"
    assert (len(solved), RESULT.read_bytes()) == (1, reviewed)

    RESULT.unlink()
    header = Path("v0.nhdr")
    header.write_text(header.read_text().replace("v0.raw", "elsewhere.dat"))
    for visit, count in ((0, 2), (0, 2), (1, 3)):
        Path("elsewhere.dat").write_bytes(scans.array(visits.scan(visit)).tobytes())
        batch("p,renamed.nii.gz,v0.nhdr")
        assert len(solved) == count


@pytest.mark.parametrize("other", ["patient", "place", "options"])
def test_a_result_of_other_inputs_is_never_reported_as_the_cases(batch, other):
    batch(PAIR)
    own = Path("out/lesions.csv").read_bytes()
    images = [visits.scan(1 if other == "patient" else 2), visits.scan(0)]
    for image in images if other == "place" else ():
        image.SetSpacing((2, 2))
    register(*images, **{"length_scale": 1.0} if other == "options" else {}).save(RESULT)
    theirs = RESULT.read_bytes()
    batch(PAIR)
    assert Path("out/lesions.csv").read_bytes() == own
    assert load(RESULT).arrays.options.length_scale is None
    assert is_kept(theirs, Path("out/p"))


def spoil(how):
    if how == "cut short":
        RESULT.write_bytes(RESULT.read_bytes()[:-20])
    elif how == "newer":
        with zipfile.ZipFile(RESULT) as archive:
            header = json.loads(archive.read("header.json"))
        with zipfile.ZipFile(RESULT, "w") as archive:
            archive.writestr("header.json", json.dumps(header | {"format_version": 99}))
    elif how == "scan away":
        Path("v2.nii.gz").rename("away.nii.gz")
    elif how == "scan cut short":
        Path("v2.nii.gz").write_bytes(Path("v2.nii.gz").read_bytes()[:900])
    else:
        scans.write(visits.scan(1), "v2.nii.gz")


@pytest.mark.parametrize("kind", ["findings", "lesions"])
@pytest.mark.parametrize("how", ["cut short", "newer", "scan away", "scan cut short", "other scan"])
def test_a_case_that_fails_leaves_its_folder_and_review_alone(batch, how, kind):
    batch(PAIR)
    review(RESULT, kind)
    spoil(how)
    before = contents("out/p")
    (row,) = batch(PAIR)
    assert ("v2.nii.gz" if how.startswith("scan") else "review") in row["reason"]
    assert contents("out/p") == before
    batch(PAIR, flags=["--overwrite"])
    assert is_kept(before[RESULT], Path("out/p"))


def test_a_verdict_reaches_the_cohort_whatever_else_is_asked(batch, solved):
    batch(PAIR)
    found = load(RESULT)
    found.review_lesions({1: "rejected"})
    found.save(RESULT)
    for flags, outputs in (([], "result"), (["--sensitivity", 0.9], "film"), ([], "findings")):
        batch(PAIR, flags=flags, outputs=outputs)
        verdicts = {row["lesion"]: row["verdict"] for row in rows_of(Path("out/lesions.csv"))}
        assert verdicts["1"] == "rejected"
    assert len(solved) == 1


def test_labels_and_settings_that_are_dropped_are_lifted_again(batch, solved):
    scans.write(visits.labels(0, (8, 0)), "labels.nii")
    scans.write(visits.labels(3, (1, 0)), "first.nii")
    seen = []
    for flags in (["--within", "first.nii", "--labels", "labels.nii"], []):
        batch(PAIR, flags=flags)
        seen.append({row["lesion"] for row in rows_of(Path("out/lesions.csv"))})
    assert (seen, len(solved)) == ([{"8"}, {"1", "2"}], 1)
    assert len(list(Path("out/p").glob("*.stmorph"))) == 1


@pytest.mark.parametrize("name", ["summary.csv", "index.html", "lesions.csv"])
def test_a_users_file_is_not_replaced_by_the_cohorts(batch, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    Path("pairs.csv").write_text(f"id,fixed,moving\n{PAIR}")
    assert stmorph("batch", "pairs.csv", "-o", "out") == 2
    assert contents("out") == {Path("out", name): b"mine"}


def test_a_users_files_and_edits_outlast_a_second_run(batch):
    batch(PAIR)
    mine = {"p/growth.csv": b"growth", "p/findings.csv": b"notes", "summary.csv": b"more notes"}
    for name, content in mine.items():
        Path("out", name).write_bytes(content)
    assert batch(PAIR)[0]["status"] == "ok"
    assert Path("out/p/growth.csv").read_bytes() == b"growth"
    assert all(is_kept(content, Path("out")) for content in mine.values())


def test_a_case_whose_folder_is_held_fails_alone(batch):
    with held("out/p"):
        busy, free = batch(PAIR, "q,v1.nii.gz,v0.nii.gz")
    assert ("Another command" in busy["reason"], free["status"]) == (True, "ok")


@pytest.mark.parametrize("is_reviewed", [False, True])
def test_an_earlier_releases_folder_is_redone_once_unless_reviewed(batch, is_reviewed, solved):
    batch(PAIR)
    if is_reviewed:
        review(RESULT, "findings")
    for name in ("written.json", "lesions.csv", "p/written.json", "p/batch.json"):
        Path("out", name).unlink()
    sizes = {path.name: path.stat().st_size for path in contents("out/p")}
    Path("out/p/batch.json").write_text(json.dumps({"registration": "0" * 64, "sizes": sizes}))
    for _ in range(2):
        (row,) = batch(PAIR)
        assert ("earlier release" in row["warnings"]) == is_reviewed
    assert (len(solved), row["accepted"]) == (2 - is_reviewed, str(int(is_reviewed)))
    assert not list(Path("out").rglob("*.kept-*"))


def test_no_header_text_or_date_reaches_the_summary_through_a_reason(batch, capsys):
    values = np.uint16(scans.array(visits.scan(0)).clip(0))
    for number in (1, 2):
        about = {"SeriesDescription": "FLAIR DOE JANE", "SeriesInstanceUID": f"1.2.{number}"}
        scans.save([scans.dataset(values, **about)], Path(f"study_2021-03-04/{number}"))
    shutil.copytree("study_2021-03-04", "earlier")
    (row,) = batch("p,study_2021-03-04,earlier", flags=["--fixed-series", 5])
    assert row["status"] == "failed"
    (row,) = batch("p,study_2021-03-04,earlier", flags=["--moving-series", 0])
    assert "2 series" in row["reason"]
    assert "DOE" in capsys.readouterr().err
    assert not any(b"DOE" in text or b"2021-03" in text for text in contents("out").values())


def test_what_register_wrote_into_a_cases_folder_is_not_the_batchs(batch):
    words = (
        "register",
        "v1.nii.gz",
        "v0.nii.gz",
        "-o",
        "out/p",
        "--outputs",
        "result",
        "--overwrite",
    )
    assert stmorph(*words) == 0
    assert "--overwrite" in batch(PAIR)[0]["reason"]
    assert batch(PAIR, flags=["--overwrite"], outputs="result")[0]["lesions"] == "2"
    assert stmorph(*words) == 0
    theirs = RESULT.read_bytes()
    batch(PAIR, outputs="result")
    np.testing.assert_array_equal(load(RESULT).arrays.fixed, scans.array(visits.scan(2)))
    assert is_kept(theirs, Path("out/p"))


def test_a_pairs_new_dates_reach_its_tables_with_its_review(batch, solved):
    batch(PAIR)
    review(RESULT)
    names = [Path(f"v{k}.nii.gz").rename(f"2020-0{k + 1}-01.nii.gz").name for k in (2, 0)]
    (row,) = batch(",".join(["p", *names]))
    assert (row["days"], len(solved)) == ("60", 1)
    assert rows_of(Path("out/lesions.csv"))[0]["verdict"] == "accepted"


def test_settings_reach_the_interval_of_a_further_visit(batch):
    for count in (2, 3):
        rows = [f"p,v{visit}.nii.gz" for visit in range(count)]
        batch(*rows, header="id,scan", flags=["--sensitivity", 0.8])
    assert [pair.findings().sensitivity for pair in load(RESULT).pairs] == [0.8, 0.8]


def test_a_model_judges_a_batch_for_as_long_as_it_is_given(batch, solved):
    save_judge(replace(shipped_judge(), name="strict", bias=-50.0), Path("strict.npz"))
    judged = []
    for flags in (["--model", "strict.npz"], []):
        (row,) = batch(PAIR, flags=flags)
        judged.append((load(RESULT).findings().model.startswith("strict"), row["findings"]))
    assert (judged, len(solved)) == ([(True, "0"), (False, "2")], 1)
