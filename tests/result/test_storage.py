import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pairs import ball, known_pair
from SimpleITK import GetArrayFromImage

import napari_stmorph
from napari_stmorph.result.result import visits_of

RELEASED = Path(__file__).parent / "released"
MAPS = ("displacement", "inverse_displacement", "warped", "change", "jacobian")
DUMP = f"""
import sys, numpy as np, napari_stmorph
result = napari_stmorph.load(sys.argv[1])
maps = {{name: getattr(result, name) for name in {MAPS}}}
np.savez(sys.argv[2], frames=result.frames([0, 0.3, 1]), findings=result.findings().labels, **maps)
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.stmorph"
    napari_stmorph.register(*known_pair((24, 20))[:2]).save(path)
    return path


def with_header(source, path, **changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, json.dumps(json.loads(data) | changes) if "json" in name else data)
    return path


@pytest.mark.parametrize("solver", ["streamline", "fem"])
def test_a_result_loads_whole_in_a_new_process(tmp_path, solver):
    fixed, moving, _ = known_pair((48, 56))
    fixed[ball(fixed.shape, 0.4, 0.1)], moving[3, 4] = 1.4, np.nan
    options = {"spacing": (1.2, 1), "prealign": "rigid", "mask": ball(fixed.shape, radius=0.5)}
    result = napari_stmorph.register(fixed, 9 * moving[:46], solver=solver, **options)
    result.save(path := tmp_path / "résultat 1.stmorph")
    subprocess.run([sys.executable, "-c", DUMP, path, tmp_path / "maps.npz"], check=True)
    maps = np.load(tmp_path / "maps.npz")
    for name in MAPS:
        np.testing.assert_array_equal(maps[name], getattr(result, name))
    np.testing.assert_array_equal(maps["frames"], result.frames([0, 0.3, 1]))
    np.testing.assert_array_equal(maps["findings"], result.findings().labels)
    loaded = napari_stmorph.load(path)
    for name in ("options", "history", "warnings", "energy", "quality"):
        assert getattr(loaded, name) == getattr(result, name)


@pytest.mark.parametrize("name", ["version-1", "version-1-fem", "version-2", "version-3"])
def test_files_of_every_released_format_give_the_maps_that_they_gave_then(name):
    """These files are never written again: they stand for what users have stored."""
    result, then = (
        napari_stmorph.load(RELEASED / f"{name}.stmorph"),
        np.load(RELEASED / f"{name}.npz"),
    )
    for key in MAPS:
        np.testing.assert_allclose(getattr(result, key), then[key], atol=5e-3)
    np.testing.assert_allclose(result.frames([0.3]), then["frames"], atol=5e-3)
    assert result.energy.total == then["energy"]


@pytest.mark.parametrize("name", ["version-2", "version-3"])
def test_a_file_keeps_the_findings_and_verdicts_that_it_was_saved_with(name):
    findings = napari_stmorph.load(RELEASED / f"{name}.stmorph").findings()
    np.testing.assert_array_equal(findings.labels, np.load(RELEASED / f"{name}.npz")["findings"])
    assert findings.table["verdict"][0] == "accepted"


def test_a_series_of_format_3_keeps_its_sequences_times_warnings_and_lesions():
    series = napari_stmorph.load(RELEASED / "version-3-series.stmorph")
    then, table = np.load(RELEASED / "version-3.npz"), series.lesions()
    assert (series.times.tolist(), series.in_days) == ([0, 90, 200], True)
    assert "sequence_missing" in [warning.code for warning in series.warnings]
    np.testing.assert_allclose(series.pairs[0].changes["T2"], then["t2_change"], atol=0.05)
    np.testing.assert_allclose(series.frames([150]), then["series_frames"], atol=0.05)
    np.testing.assert_array_equal(table["size"], then["sizes"])
    np.testing.assert_array_equal(GetArrayFromImage(series.outlines()), then["outlines"])
    assert set(table["verdict"][table["lesion"] == 5]) == {"accepted"}


def test_a_newer_format_is_told_from_a_damaged_file(saved, tmp_path):
    with pytest.raises(ValueError, match=r"newer format.*Upgrade") as refusal:
        napari_stmorph.load(with_header(saved, tmp_path / "a.stmorph", format_version=4))
    assert "is damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    "change", [{"fixed_shape": [9, 9]}, {"mesh_shape": [1, 1]}, {"options": 3}]
)
def test_parts_that_disagree_are_damage(saved, tmp_path, change):
    with pytest.raises(ValueError, match="is damaged"):
        napari_stmorph.load(with_header(saved, tmp_path / "a.stmorph", **change))


@given(st.floats(0, 0.999), st.booleans())
def test_a_cut_or_altered_file_is_refused_or_unharmed(saved, place, cut):
    data = bytearray(saved.read_bytes())
    at = int(place * len(data))
    data[at:] = b"" if cut else bytes([data[at] ^ 0x5A]) + data[at + 1 :]
    (path := saved.with_name("broken.stmorph")).write_bytes(data)
    try:
        frames = napari_stmorph.load(path).frames([0.5])
    except ValueError as error:
        assert "is damaged" in str(error)
    else:
        np.testing.assert_array_equal(frames, napari_stmorph.load(saved).frames([0.5]))


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, tmp_path, monkeypatch):
    result, path = napari_stmorph.load(saved), tmp_path / "kept.stmorph"
    path.write_text("old")

    def full_disk(*arguments, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        result.save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "old")]


def test_a_missing_file_or_folder_is_named(saved, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        napari_stmorph.load(tmp_path / "absent.stmorph")
    with pytest.raises(FileNotFoundError, match="absent"):
        napari_stmorph.load(saved).save(tmp_path / "absent" / "result.stmorph")


def with_array(source, path, name, data):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, data if member == f"{name}.npy" else old.read(member))
    return path


def npy(array, **declared):
    header = np.lib.format.header_data_from_array_1_0(array) | declared
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue() + array.tobytes()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("fixed", npy(np.zeros(1, np.float32), shape=(100_000,) * 3)),
        ("fixed", npy(np.zeros((24, 20), np.float32))),
        ("fixed", npy(np.full((24, 20), np.nan, np.float32))),
        ("fixed", npy(1e200 * np.eye(24, 20))),
        ("fixed", npy(np.eye(24, 20, dtype=complex))),
        ("fixed", npy(np.eye(24, 20)).replace(b"'shape'", b"'sha'e'")),
        ("control", npy(np.zeros((0, 2, 4, 4), np.float32))),
        ("finding_runs", npy(np.array([[0, 10**15]]))),
    ],
    ids=["giant", "constant", "nan", "overflow", "complex", "syntax", "empty", "giant outline"],
)
def test_an_array_that_cannot_be_right_is_damage(saved, tmp_path, name, data):
    with pytest.raises(ValueError, match="is damaged"):
        napari_stmorph.load(with_array(saved, tmp_path / "a.stmorph", name, data))


@pytest.mark.parametrize(
    "change",
    [
        {"flow_steps": 10**12},
        {"alpha": float("nan")},
        {"gain": 10**400},
        {"prealignment": np.zeros((3, 3)).tolist()},
        {"history": [[0, 0, 0, "much", 0]]},
        {"warnings": [None]},
        {"warning_codes": ["one too many"]},
        {"further_matches": {"absent": [1, 0]}},
        {"visits": {"fixed": {"sequences": []}}},
        {"start": [[1]]},
        {"lesions": {"lesions": 3}},
        {"geometry": {"fixed": {"size": [20, 24]}}},
        {"findings": {"sensitivity": -1, "candidates": [], "marks": [], "rows": []}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_value_that_would_fail_later_is_damage_at_once(saved, tmp_path, change):
    with pytest.raises(ValueError, match="is damaged"):
        napari_stmorph.load(with_header(saved, tmp_path / "a.stmorph", **change))


@pytest.mark.parametrize(
    ("low", "high", "dtype"),
    [(0, 255, "u1"), (-1024, 3071, "i2"), (0, 60000, "u2"), (0, 1e6, "f4")],
)
def test_a_scan_is_stored_in_the_narrowest_type_that_loses_nothing(tmp_path, low, high, dtype):
    fixed, moving, _ = known_pair((24, 20))
    fixed = np.rint(low + (high - low) * fixed.clip(0, 1))
    napari_stmorph.register(fixed, moving).save(path := tmp_path / "a.stmorph")
    with np.load(path) as members:
        assert (members["fixed"].dtype, members["moving"].dtype) == (dtype, "f4")
    np.testing.assert_array_equal(napari_stmorph.load(path).fixed, np.float32(fixed), strict=True)


def test_a_result_of_format_1_keeps_its_maps_when_it_is_saved_again(tmp_path):
    first = napari_stmorph.load(RELEASED / "version-1.stmorph")
    first.display["window"] = [0, 80]
    first.save(tmp_path / "a.stmorph")
    again = napari_stmorph.load(tmp_path / "a.stmorph")
    np.testing.assert_array_equal(again.change, first.change)
    assert again.display == {"window": [0, 80]}


def test_stored_findings_outlast_a_change_of_detector(tmp_path, monkeypatch):
    fixed, moving, _ = known_pair((48, 56))
    result = napari_stmorph.register(fixed + 0.5 * ball(fixed.shape, 0.4, 0.1), moving)
    result.save(tmp_path / "a.stmorph")
    monkeypatch.delattr("napari_stmorph.result.reading.detect")
    monkeypatch.delattr("napari_stmorph.findings.table.measure")
    found = napari_stmorph.load(tmp_path / "a.stmorph").findings()
    assert len(found) == 1
    np.testing.assert_equal(found.table, result.findings().table)


@pytest.fixture(scope="module")
def saved_series(tmp_path_factory):
    path, (fixed, moving, _) = tmp_path_factory.mktemp("saved") / "a.stmorph", known_pair((24, 20))
    napari_stmorph.register_series([moving, fixed, moving]).save(path)
    return path


@pytest.mark.parametrize("change", [{"pairs": []}, {"times": [0, 2, 1]}, {"times": [0, 1]}])
def test_a_series_whose_parts_disagree_is_damaged(saved_series, tmp_path, change):
    with pytest.raises(ValueError, match="is damaged"):
        napari_stmorph.load(with_header(saved_series, tmp_path / "a.stmorph", **change))


def test_a_warning_of_format_2_opens_and_still_tells_that_sizes_are_in_pixels(tmp_path):
    texts = ["fixed: It states no pixel size, so lengths are in pixels.", "Something else."]
    path = with_header(RELEASED / "version-2.stmorph", tmp_path / "a.stmorph", warnings=texts)
    result = napari_stmorph.load(path)
    assert list(result.warnings[:2]) == texts
    assert [warning.code for warning in result.warnings[:2]] == ["no_pixel_size", "other"]
    assert visits_of(result)[1].unit == "px"
