import csv
import math

import scans

from napari_stmorph.cli.main import main
from napari_stmorph.samples import head as sample
from napari_stmorph.samples import volume
from napari_stmorph.sitk import register
from napari_stmorph.workflows.outputs import OUTPUTS


def test_the_demo_finds_its_lesion_and_runs_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == main(["demo"]) == 0
    folder = tmp_path / "stmorph-demo"
    assert {path.name for path in folder.iterdir()} == {*OUTPUTS, "overview.png"}
    with (folder / "findings.csv").open() as file:
        strongest = next(csv.DictReader(file))
    place = [float(strongest[f"{axis}_mm"]) / sample.SPACING[0] for axis in "yx"]
    assert math.dist(place, sample.LESION_CENTRE) < 2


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
