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

import napari_stmorph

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


@pytest.mark.parametrize("name", ["version-1", "version-1-fem"])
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


def test_a_newer_format_is_told_from_a_damaged_file(saved, tmp_path):
    with pytest.raises(ValueError, match=r"newer format.*Upgrade") as refusal:
        napari_stmorph.load(with_header(saved, tmp_path / "a.stmorph", format_version=3))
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
