import csv
import math

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from pages import rows_of

from napari_stmorph.cli.main import main
from napari_stmorph.samples import head as sample
from napari_stmorph.samples import volume
from napari_stmorph.sitk import register
from napari_stmorph.workflows.outputs import OUTPUTS


def test_the_demo_measures_its_lesion_and_runs_twice(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == main(["demo"]) == 0
    folder = tmp_path / "stmorph-demo"
    assert {path.name for path in folder.iterdir()} == {*OUTPUTS, "overview.png"}
    outlines = scans.array(sitk.ReadImage(folder / "outlines-001.nii.gz"))
    assert math.dist(np.argwhere(outlines == 1).mean(axis=0), sample.LESION_CENTRE) < 2
    later = rows_of(folder / "lesions.csv")[1]
    across = 2 * sample.LESION_RADIUS * sample.SPACING[0]
    assert (later["course"], float(later["long_axis"])) == ("enlarged", pytest.approx(across, 0.2))
    assert "Lesion 1: " in capsys.readouterr().out


def test_the_demo_writes_a_patients_folder_that_series_takes(tmp_path, capsys):
    assert main(["demo", "--patient", "-o", str(tmp_path)]) == 0
    courses = {row["overall_course"] for row in rows_of(tmp_path / "lesions.csv")}
    assert {"new", "enlarged"} <= courses
    plan = capsys.readouterr().out.partition("\n\n")[0]
    assert main(["series", str(tmp_path / "simulated-patient"), "--plan"]) == 0
    assert capsys.readouterr().out.strip() == plan


def test_the_demo_spares_a_users_result(tmp_path, capsys):
    register(*scans.slice_pair()).save(tmp_path / "result.stmorph")
    assert main(["demo", "-o", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_the_volume_demo_tells_its_three_lesions_apart_and_replaces_the_slice_demo(tmp_path):
    assert (
        main(["demo", "-o", str(tmp_path)]) == main(["demo", "--volume", "-o", str(tmp_path)]) == 0
    )
    with (tmp_path / "findings.csv").open() as file:
        rows = list(csv.DictReader(file))
    for lesion in volume.LESIONS:
        courses = [
            row["course"]
            for row in rows
            if math.dist([float(row[f"{axis}_mm"]) for axis in "xyz"], lesion.centre) < 6
        ]
        assert courses == [lesion.course] * (lesion.course != "unchanged")
