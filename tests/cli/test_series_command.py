import numpy as np
import pytest
import scans
import SimpleITK as sitk
from pages import Page, rows_of
from PIL import Image

import napari_stmorph
from napari_stmorph.cli.main import main
from napari_stmorph.workflows.names import KINDS, SERIES_KINDS


def series(*words):
    return main(["series", *map(str, words)])


@pytest.fixture
def visits(tmp_path):
    """The anatomy grows, and then stays while a lesion appears."""
    later, earlier = scans.slice_pair()
    distance = np.linalg.norm(scans.world_points(later) - scans.CENTRE[:2] - 8, axis=-1)
    last = scans.like(later, scans.array(later) + np.float32(600) * (distance < 5))
    scans.write(scans.like(earlier, np.uint8(distance < 12)), tmp_path / "labels.nii.gz")
    names = ("a&amp;.nii.gz", "b.mha", "c.nrrd")
    return [*map(scans.write, (earlier, later, last), (tmp_path / name for name in names))]


def test_visits_give_a_film_findings_carried_labels_and_sizes(visits, tmp_path):
    out, dates = tmp_path / "out", ("2024-01-01", "2024-01-11", "2024-04-10")
    labels = tmp_path / "labels.nii.gz"
    assert series(*visits, "--times", *dates, "--labels", labels, "--frames", 7, "-o", out) == 0
    (finding,) = rows_of(out / "findings.csv")
    assert (finding["from_time"], finding["to_time"], finding["kind"]) == ("10", "100", "brighter")
    growth = rows_of(out / "growth.csv")
    assert [row["time"] for row in growth] == ["0", "10", "100"]
    assert float(growth[1]["ratio"]) > 1.05
    for number, row in enumerate(growth):
        carried = scans.array(sitk.ReadImage(out / f"labels-{number:03}.nii.gz"))
        assert carried.sum() * 1.25**2 == pytest.approx(float(row["size_mm2"]), rel=0.03)
    assert len(napari_stmorph.load(out / "pair-001.stmorph").findings().table["label"]) == 1
    with Image.open(out / "film.gif") as film:
        assert film.n_frames == 7
    page = Page(out / "report.html")
    assert all(words in page.text for words in ("a&amp;.nii.gz", "10 to 100", "research only"))
    with Image.open(out / "growth.png") as plot:
        assert len(plot.getcolors(1 << 24)) > 2


def test_results_are_replaced_only_on_request_and_then_wholly(visits, tmp_path, capsys):
    out = tmp_path / "out"
    assert series(*visits, "--labels", tmp_path / "labels.nii.gz", "-o", out) == 0
    assert series(*visits[:2], "-o", out) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert series(*visits[:2], "-o", out, "--overwrite") == 0
    left = {path.name for path in out.iterdir()}
    kinds = (name for kind in SERIES_KINDS for name in KINDS[kind])
    assert left == {*kinds, "pair-000.stmorph", "written.json"} - {"findings.nii.gz"}


def test_a_dicom_cine_is_a_series_of_its_phases(tmp_path):
    later, earlier = scans.volume_pair()
    folder = scans.cine([earlier, later, earlier], tmp_path / "cine")
    assert series(folder, "-o", tmp_path / "out") == 0
    page = Page(tmp_path / "out" / "report.html")
    assert "cine, phase 2" in page.text
    assert not any(value in page.text for value in scans.PATIENT.values())


def test_the_slices_of_a_volume_are_times_only_on_request(tmp_path, capsys):
    later, earlier = scans.slice_pair()
    path = scans.write(sitk.JoinSeries([earlier, later, earlier]), tmp_path / "film.tif")
    assert series(path, "-o", tmp_path / "out") == 2
    assert "--stack" in capsys.readouterr().err
    assert series(path, "--stack", "--times", "0,2,3", "-o", tmp_path / "out") == 0
    assert "2 to 3" in Page(tmp_path / "out" / "report.html").text


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--times", 0, 1], "3 scans but 2 times"),
        (["--times", 0, 2, 1], "earliest first"),
        (["--mask", "missing.nii"], "missing.nii"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(words, message, visits, tmp_path, capsys):
    assert series(*visits, *words, "-o", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
