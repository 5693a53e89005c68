import json
import zipfile

import numpy as np
import pytest
import scans
import SimpleITK as sitk
from PIL import Image
from scans import array

from napari_stmorph.cli.main import main
from napari_stmorph.sitk import read, register

FIXED = scans.later(scans.grid((56, 48, 1), (1.25, 1.25, 5), scans.OBLIQUE))
MOVING = scans.earlier(scans.grid((50, 60, 1), (1.4, 1.1, 5), scans.OBLIQUE))


@pytest.fixture(scope="module")
def found():
    return register(FIXED, MOVING)


@pytest.fixture
def apply(found, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found.save("result.stmorph")
    scans.write(MOVING, "moving.nii")
    return lambda words: main(["apply", "result.stmorph", *words.split()])


@pytest.mark.parametrize("name", ["new/a.nii.gz", "a.MHA", "a.mhd", "a.nrrd", "a.tif", "a.npy"])
def test_the_moving_scan_arrives_as_the_warped_image(apply, found, name):
    assert apply(f"moving.nii -o {name}") == 0
    np.testing.assert_allclose(array(read(name)).ravel(), array(found.warped).ravel(), atol=0.05)
    assert scans.same_grid(read(name), FIXED) or name in ("a.tif", "a.npy")


def test_labels_go_back_to_the_moving_grid(apply):
    scans.write(9 * (FIXED > 500), "labels.nrrd")
    assert apply("labels.nrrd --labels --inverse -o back.nii") == 0
    back = read("back.nii")
    assert scans.same_grid(back, MOVING)
    assert back.GetPixelID() == sitk.sitkUInt8
    assert np.mean(array(back) == array(9 * (MOVING > 500))) > 0.97


def test_a_painted_png_lies_on_its_scan_and_gains_no_colour(apply):
    colours = np.array([[0, 0, 0], [255, 0, 0], [0, 255, 0], [255, 255, 255]], np.uint8)
    Image.fromarray(colours[np.digitize(array(MOVING)[0], [300, 500, 600])]).save("paint.png")
    assert apply("paint.png --labels -o later.png") == 0
    with Image.open("later.png") as picture:
        later = np.array(picture)
    assert {*map(tuple, later.reshape(-1, 3))} == {*map(tuple, colours)}
    assert np.mean(later == colours[np.digitize(array(FIXED)[0], [300, 500, 600])]) > 0.93


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("moving.nii -o moving.nii --overwrite", "is an input"),
        ("moving.nii -o taken.nii", "--overwrite"),
        ("moving.nii -o a.docx", ".nii.gz"),
        ("moving.nii -o a.png", "cannot hold"),
        ("absent.nii -o a.nii", "absent.nii does not exist"),
    ],
)
def test_a_refusal_writes_nothing(apply, tmp_path, capsys, words, cause):
    (tmp_path / "taken.nii").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert apply(words) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_pixels_of_a_mhd_file_are_not_replaced_unasked(apply, tmp_path):
    (tmp_path / "a.raw").write_text("mine")
    assert apply("moving.nii -o a.mhd") == 2
    assert (tmp_path / "a.raw").read_text() == "mine"


def test_a_damaged_result_is_told_from_a_newer_one(apply, tmp_path, capsys):
    path = tmp_path / "result.stmorph"
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header.json"))
    path.write_bytes(path.read_bytes()[:-100])
    assert apply("moving.nii -o a.nii") == 2
    assert "damaged" in capsys.readouterr().err
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({**header, "format_version": 99}))
    assert apply("moving.nii -o a.nii") == 2
    assert "newer format" in capsys.readouterr().err
