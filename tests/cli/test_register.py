import csv
import gzip
import zipfile

import nibabel
import numpy as np
import pytest
import scans
import SimpleITK as sitk
from PIL import Image
from scans import array

from napari_stmorph.cli.main import main
from napari_stmorph.sitk import load, read
from napari_stmorph.workflows.outputs import OUTPUTS

OBLIQUE_SLICE = scans.grid((56, 48, 1), (1.25, 1.5, 6), scans.OBLIQUE)


def stmorph(*words):
    return main(list(map(str, words)))


def register(folder, pair, *words, suffix=".nii.gz"):
    paths = [scans.write(image, folder / (n + suffix)) for n, image in zip("fm", pair, strict=True)]
    return stmorph("register", *paths, "-o", folder / "out", *words)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "pair",
    [
        scans.pair(scans.grid((56, 48), (1.25, 1.5), [[0.6, -0.8], [0.8, 0.6]])),
        scans.pair(OBLIQUE_SLICE),
        [sitk.PermuteAxes(image, (2, 0, 1)) for image in scans.pair(OBLIQUE_SLICE)],
        (scans.volume_pair()[0], scans.volume_pair()[1][::-1]),
    ],
    ids=["2D", "slice", "slice along x", "volume"],
)
def test_the_written_transforms_and_field_give_the_written_image(tmp_path, pair):
    assert register(tmp_path, pair) == 0
    out, (fixed, moving) = tmp_path / "out", pair
    assert {path.name for path in out.iterdir()} == set(OUTPUTS)
    for name in ("change", "jacobian", "findings", "warped"):
        written = sitk.ReadImage(str(out / f"{name}.nii.gz"))
        assert scans.same_grid(written, fixed)
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(str(out / "displacement.nii.gz")))
    assert nibabel.load(out / "displacement.nii.gz").header.get_intent()[0] == "vector"
    forward = sitk.ReadTransform(str(out / "transform.h5"))
    for transform in (forward, field):
        again = array(sitk.Resample(moving, fixed, transform, useNearestNeighborExtrapolator=True))
        np.testing.assert_allclose(again, array(written), atol=0.05)
    back = sitk.ReadTransform(str(out / "inverse_transform.h5"))
    centre = scans.CENTRE[: fixed.GetDimension()]
    assert np.linalg.norm(forward.TransformPoint(centre) - centre) > 1
    np.testing.assert_allclose(
        back.TransformPoint(forward.TransformPoint(centre)), centre, atol=0.1
    )


def test_findings_and_growth_are_in_millimetres(tmp_path, capsys):
    fixed, moving = scans.pair(scans.grid((96, 80, 1), (0.7, 0.8, 6), scans.OBLIQUE))
    points, spot = scans.world_points(fixed), scans.CENTRE + scans.OBLIQUE @ (9, -6, 0)
    noise = np.random.default_rng(0).normal(0, 5, (2, 1, 80, 96))
    lesion = 500 * (np.linalg.norm(points - spot, axis=-1) < 4)
    pair = [
        scans.like(fixed, array(fixed) + lesion + noise[0]),
        scans.like(fixed, array(moving) + noise[1]),
    ]
    disc = (np.linalg.norm(points - scans.CENTRE, axis=-1) < 10).astype(np.uint8)
    labels = scans.write(scans.like(fixed, 4 * disc), tmp_path / "labels.nrrd")
    assert register(tmp_path, pair, "--labels", labels) == 0
    (finding,) = rows(tmp_path / "out" / "findings.csv")
    np.testing.assert_allclose([float(finding[f"{axis}_mm"]) for axis in "xyz"], spot, atol=0.5)
    assert float(finding["size_mm2"]) == pytest.approx(np.pi * 4**2, rel=0.15)
    assert "1 new" in capsys.readouterr().out
    (growth,) = rows(tmp_path / "out" / "growth.csv")
    assert (growth["label"], finding["kind"]) == ("4", "brighter")
    assert float(growth["size_before_mm2"]) == pytest.approx(np.pi * 10**2, rel=0.02)
    assert float(growth["ratio"]) == pytest.approx(1.14, abs=0.05)


def test_labels_of_a_volume_follow_the_slice_picked(tmp_path):
    pair = scans.volume_pair()
    labels = scans.write(pair[1] > 500, tmp_path / "labels.nii")
    assert register(tmp_path, pair, "--slice", 6, "--labels", labels) == 0
    (growth,) = rows(tmp_path / "out" / "growth.csv")
    assert float(growth["size_before_mm2"]) == pytest.approx(
        (array(pair[1])[6] > 500).sum() * 2.5**2
    )


def test_flags_reach_the_result(tmp_path):
    pair = [sitk.Cast(image, sitk.sitkUInt16) for image in scans.slice_pair()]
    flags = "--length-scale 4 --prealign none --no-robust --no-match-intensity --spacing 0.5 2"
    assert register(tmp_path, pair, *flags.split(), suffix=".png") == 0
    found = load(tmp_path / "out" / "result.stmorph")
    options = found.arrays.options
    assert (options.length_scale, options.prealign, found.warped.GetSpacing()) == (
        4,
        None,
        (0.5, 2),
    )
    assert not options.robust
    assert not options.match_intensity


def test_the_tiff_holds_the_films_true_values_and_the_gif_its_frames(tmp_path):
    assert register(tmp_path, scans.volume_pair(), "--film", "tiff", "--frames", 3) == 0
    middle = load(tmp_path / "out" / "result.stmorph").frames([0.5])[0]
    page = read(tmp_path / "out" / "film.tif", phase=1)
    np.testing.assert_array_equal(array(page), array(middle))
    assert page.GetSpacing() == pytest.approx(middle.GetSpacing())
    with Image.open(tmp_path / "out" / "film.gif") as film:
        assert film.n_frames == 3


def test_a_film_too_large_for_tiff_is_refused_before_the_registration(tmp_path, capsys):
    constant = [sitk.Image(1100, 1000, sitk.sitkUInt8)] * 2  # registration would refuse these
    assert register(tmp_path, constant, "--film", "tiff", "--frames", 1000) == 2
    assert "A TIFF holds 4 GB: 972 frames" in capsys.readouterr().err


def test_results_are_replaced_only_on_request_and_then_all_of_them(tmp_path, capsys):
    pair = scans.slice_pair()
    assert register(tmp_path, pair, "--film", "tiff") == 0
    warped = tmp_path / "out" / "warped.nii.gz"
    before = warped.read_bytes()
    (tmp_path / "out" / "notes.txt").write_text("mine")
    assert register(tmp_path, pair[::-1]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert stmorph("register", warped, warped, "-o", warped.parent, "--overwrite") == 2
    assert "is an input" in capsys.readouterr().err
    assert warped.read_bytes() == before
    assert register(tmp_path, pair[::-1], "--overwrite") == 0
    assert warped.read_bytes() != before
    assert {path.name for path in warped.parent.iterdir()} == {*OUTPUTS, "notes.txt"}


def test_a_folder_that_cannot_be_written_is_named_before_any_scan_is_read(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert stmorph("register", "missing", "missing", "-o", tmp_path / "file" / "out") == 2
    assert f"Cannot write to {tmp_path / 'file' / 'out'}" in capsys.readouterr().err


def test_nothing_of_the_patient_reaches_an_output_and_names_stay_text(tmp_path):
    fixed, moving = scans.volume_pair()
    folder = scans.save(scans.slice_datasets(fixed), tmp_path / "a&b")
    moving.SetMetaData("descrip", scans.PATIENT["PatientID"])
    out = tmp_path / "out"
    assert stmorph("register", folder, scans.write(moving, tmp_path / "m.nii"), "-o", out) == 0
    for name in ("carried.nrrd", "carried.nii"):
        assert stmorph("apply", out, folder / "IM0003.dcm", "-o", out / name) == 2  # one slice
        assert stmorph("apply", out, tmp_path / "m.nii", "-o", out / name) == 0
    contents = [path.read_bytes() for path in out.iterdir()]
    contents += [gzip.decompress(path.read_bytes()) for path in out.glob("*.gz")]
    with zipfile.ZipFile(out / "result.stmorph") as archive:
        contents += [archive.read(name) for name in archive.namelist()]
    for secret in scans.PATIENT.values():
        assert secret.encode() in (folder / "IM0003.dcm").read_bytes()
        assert not any(secret.encode() in content for content in contents)
    assert "a&amp;b" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("form", ["as read", "as given", "cropped"])
def test_labels_keep_their_voxels_when_a_spacing_is_given(tmp_path, form):
    pair = [sitk.GetImageFromArray(array(image)) for image in scans.volume_pair()]
    labels = pair[1] * 0 > 1
    labels[10:14, 8:13, 4:7] = 1
    if form == "as given":
        labels.SetSpacing((2.5, 2.5, 5))
    path = scans.write(
        labels[8:20, 5:20, 2:9] if form == "cropped" else labels, tmp_path / "l.nrrd"
    )
    flags = "--spacing", 2.5, 2.5, 5, "--labels", path, "--outputs", "findings"
    assert register(tmp_path, pair, *flags) == 0
    (growth,) = rows(tmp_path / "out" / "growth.csv")
    assert float(growth["size_before_mm3"]) == pytest.approx(4 * 5 * 3 * 2.5 * 2.5 * 5)


@pytest.mark.parametrize("command", ["register", "series"])
def test_structures_that_overlap_are_each_measured_whole(tmp_path, command, capsys):
    scan = sitk.GetImageFromArray(array(scans.volume_pair()[0]))
    layers = np.zeros((12, 24, 28, 2), np.uint8)
    layers[3:9, 6:18, 6:18, 0] = layers[4:6, 8:11, 8:12, 1] = 1
    labels = sitk.GetImageFromArray(layers, isVector=True)
    for layer in range(2):
        for key, value in {"ID": f"s{layer}", "Layer": layer, "LabelValue": 1}.items():
            labels.SetMetaData(f"Segment{layer}_{key}", str(value))
    path = scans.write(scan, tmp_path / "scan.nii")
    flags = "--labels", scans.write(labels, tmp_path / "l.seg.nrrd"), "--outputs", "findings"
    assert stmorph(command, path, path, "-o", tmp_path, *flags) == 0
    column = "size_before_mm3" if command == "register" else "size_mm3"
    assert {round(float(row[column])) for row in rows(tmp_path / "growth.csv")} == {864, 24}
    assert "sizes are in pixels" in capsys.readouterr().out
