import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from threading import get_ident
from urllib.parse import unquote

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from distributed import LocalCluster
from pages import Page, rows_of

from napari_stmorph.cli.main import main
from napari_stmorph.sitk import load
from napari_stmorph.workflows import reading
from napari_stmorph.workflows.batch.cluster import connected
from napari_stmorph.workflows.job import Job
from napari_stmorph.workflows.names import OUTPUTS


@pytest.fixture(scope="module")
def scheduler():
    with connected(None, 1, 1) as (client, _):
        yield client.scheduler.address


@pytest.fixture
def batch(scheduler, tmp_path):
    """Runs a manifest beside a.nii.gz and b.nii.gz; returns the exit status and the summary."""
    for image, name in zip(scans.slice_pair(), "ba", strict=True):
        scans.write(image, tmp_path / f"{name}.nii.gz")

    def run(rows, *flags, header="id,fixed,moving", where=("--scheduler", scheduler)):
        (tmp_path / "pairs.csv").write_text("\n".join([header, *rows]))
        words = ["batch", tmp_path / "pairs.csv", "-o", tmp_path / "out", *where, *flags]
        return main([str(word) for word in words]), rows_of(tmp_path / "out" / "summary.csv")

    return run


def redone(capsys):
    lines = capsys.readouterr().out.splitlines()
    return {line.split()[1].rstrip(":") for line in lines if line.endswith(": ok")}


def test_a_pair_on_the_local_cluster_gets_what_a_single_run_writes(batch, tmp_path):
    status, (row,) = batch(["p,b.nii.gz,a.nii.gz"], "--length-scale", 4, where=())
    assert (status, row["id"], row["status"]) == (0, "p", "ok")
    pair = [str(tmp_path / name) for name in ("b.nii.gz", "a.nii.gz")]
    main(["register", *pair, "--length-scale", "4", "-o", str(tmp_path / "single")])
    assert {path.name for path in (tmp_path / "out" / "p").iterdir()} == {*OUTPUTS, "batch.json"}
    for name in ("displacement.nii.gz", "findings.csv", "lesions.csv"):
        assert (tmp_path / "out/p" / name).read_bytes() == (tmp_path / "single" / name).read_bytes()


def test_a_bad_pair_fails_alone_with_its_reason(batch, tmp_path, capsys):
    (tmp_path / "cut.nii.gz").write_bytes((tmp_path / "a.nii.gz").read_bytes()[:900])
    rows = ["1,gone.nii,a.nii.gz", "2,b.nii.gz,a.nii.gz", "3,b.nii.gz,cut.nii.gz", "4,b.nii.gz,"]
    status, summary = batch(rows)
    assert status == 1
    assert [row["status"] for row in summary] == ["failed", "ok", "failed", "failed"]
    shown, index = capsys.readouterr().err, Page(tmp_path / "out" / "index.html").text
    for number, cause in ((0, "gone.nii"), (2, "truncated"), (3, "no moving")):
        assert all(cause in text for text in (summary[number]["reason"], shown, index))


def test_odd_ids_stay_text_and_their_results_stay_inside_the_folder(batch, tmp_path):
    ids = ["<b>x", "=1+1", "../x"]
    status, summary = batch([f"{name},b.nii.gz,a.nii.gz" for name in ids])
    assert (status, [row["id"] for row in summary]) == (0, ["<b>x", "'=1+1", "../x"])
    index = Page(tmp_path / "out" / "index.html")
    assert all(name in index.text for name in ids)
    assert not index.all("b")
    linked = {tmp_path / "out" / unquote(link["href"]) for link in index.all("a")}
    assert len(linked) == 3
    assert linked == set(tmp_path.rglob("report.html"))


def test_a_second_run_does_only_what_is_missing_or_changed(batch, tmp_path, capsys):
    later, earlier = scans.slice_pair()
    scans.write(earlier, tmp_path / "c.mhd")
    rows = [f"{name},b.nii.gz,a.nii.gz" for name in ("kept", "lost", "killed")]
    rows += ["edited,b.nii.gz,c.mhd"]
    _, first = batch(rows)
    assert len(redone(capsys)) == 4
    assert batch(rows)[1] == first
    assert redone(capsys) == set()

    out = tmp_path / "out"
    (out / "lost" / "film.gif").unlink()
    (out / "killed" / "batch.json").write_text("{}")
    (out / "killed" / ".partial-x").mkdir()
    (tmp_path / "c.raw").write_bytes(scans.array(later).tobytes())
    os.utime(tmp_path / "a.nii.gz", (0, 0))
    assert batch([*rows, "new,a.nii.gz,b.nii.gz"])[0] == 0
    assert redone(capsys) == {"lost", "killed", "edited", "new"}
    assert not list(out.rglob(".partial-*"))
    for flags in (["--overwrite"], ["--no-robust"]):
        batch(rows[:1], *flags)
        assert redone(capsys) == {"kept"}


def test_inputs_and_results_that_are_not_the_batchs_own_are_left_alone(batch, tmp_path):
    theirs = tmp_path / "out" / "p" / "warped.nii.gz"
    theirs.parent.mkdir(parents=True)
    shutil.copy(tmp_path / "a.nii.gz", theirs)
    assert "--overwrite" in batch(["p,b.nii.gz,a.nii.gz"])[1][0]["reason"]
    assert "is an input" in batch([f"p,b.nii.gz,{theirs}"], "--overwrite")[1][0]["reason"]
    assert theirs.read_bytes() == (tmp_path / "a.nii.gz").read_bytes()


def test_a_row_picks_its_own_slices_and_labels(batch, tmp_path):
    later, earlier = scans.slice_pair()
    scans.write(sitk.JoinSeries([earlier, later], 0, 0.1), tmp_path / "both.mha")
    scans.write(earlier > 300, tmp_path / "labels.nrrd")
    header = "id,fixed,moving,Fixed slice,labels"
    rows = ["p,both.mha,a.nii.gz,1,labels.nrrd", "q,both.mha,a.nii.gz,,", "r,both.mha,a.nii.gz,x,"]
    _, (moved, same, odd) = batch(rows, "--fixed-slice", 0, header=header)
    assert float(same["residual_before"]) < 0.01 < 10 < float(moved["residual_before"])
    assert float(rows_of(tmp_path / "out" / "p" / "growth.csv")[0]["ratio"]) > 1.03
    assert "whole number" in odd["reason"]


def test_the_manifest_is_never_replaced_by_the_summary(tmp_path, capsys):
    (tmp_path / "summary.csv").write_text("id,fixed,moving\n1,a,b")
    assert main(["batch", str(tmp_path / "summary.csv"), "-o", str(tmp_path)]) == 2
    assert "is an input" in capsys.readouterr().err


def test_the_threads_of_one_worker_read_and_write_hdf5_side_by_side(batch, tmp_path):
    sitk.WriteTransform(sitk.TranslationTransform(2, (1, 0)), tmp_path / "start.h5")
    rows = [f"{number},b.nii.gz,a.nii.gz" for number in range(12)]
    flags = "--initial-transform", tmp_path / "start.h5", "--outputs", "transform,inverse_transform"
    with LocalCluster(
        n_workers=1,
        threads_per_worker=4,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        worker = cluster.workers[0].pid
        assert batch(rows, *flags, where=("--scheduler", cluster.scheduler_address))[0] == 0
        assert cluster.workers[0].pid == worker
    transforms = [sitk.ReadTransform(path) for path in tmp_path.glob("out/*/transform.h5")]
    assert len(transforms) == 12
    assert len({transform.GetParameters() for transform in transforms}) == 1


def test_jobs_take_turns_to_read(tmp_path, monkeypatch):
    """The race itself is too rare for the test above to catch every time."""
    readers, most = set(), []

    def read_transform(path):
        readers.add(get_ident())
        time.sleep(0.05)
        most.append(len(readers))
        readers.remove(get_ident())
        raise EOFError

    monkeypatch.setattr(reading, "read_transform", read_transform)
    scan = scans.write(scans.slice_pair()[0], tmp_path / "a.nii")
    with ThreadPoolExecutor(3) as pool:
        for _ in range(3):
            pool.submit(reading.read_job, Job([scan, scan], initial_transform=scan))
    assert most == [1, 1, 1]


def test_a_bids_folder_gets_its_derivatives(scheduler, tmp_path, capsys):
    later, earlier = scans.slice_pair()
    for session, image in {"pre": earlier, "post": later}.items():
        folder = tmp_path / f"sub-01/ses-{session}/anat"
        folder.mkdir(parents=True)
        scans.write(image, folder / f"sub-01_ses-{session}_FLAIR.nii.gz")
    for _ in range(2):
        assert main(["batch", str(tmp_path), "--scheduler", scheduler]) == 0
    assert "1 ok (1 already done)" in capsys.readouterr().out
    out = tmp_path / "derivatives" / "stmorph"
    (row,) = rows_of(out / "summary.csv")
    assert (row["subject"], row["earlier_session"]) == ("sub-01", "ses-pre")
    found = load(out / row["folder"] / "result.stmorph")
    np.testing.assert_array_equal(found.arrays.fixed, scans.array(later))
    (link,) = Page(out / "index.html").all("a")
    assert (out / unquote(link["href"])).is_file()
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert main(["batch", str(tmp_path), "-o", str(tmp_path)]) == 2
