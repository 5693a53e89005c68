import errno
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from napari_stmorph import atomic
from napari_stmorph.atomic import BusyError, atomic_path, held, keep_copy, staged

# Replaces a, b and c and drops stale, but dies at the rename numbered in its second argument.
KILLED_WRITER = """
import os, runpy, sys
atomic, renames, replace = runpy.run_path(sys.argv[3]), [], os.replace
def dying(*paths):
    if len(renames) == int(sys.argv[2]):
        os._exit(9)
    renames.append(replace(*paths))
os.replace = dying
with atomic["held"](sys.argv[1]) as folder, atomic["staged"](folder, ["a", "stale"]) as stage:
    for name in "abc":
        (stage / name).write_text("new")
    if int(sys.argv[2]) < 0:
        os._exit(9)
"""
OLD, NEW = dict.fromkeys(("a", "b", "stale"), "old"), dict.fromkeys("abc", "new")


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def kill_writer(folder, renames):
    for name, text in OLD.items():
        (folder / name).write_text(text)
    words = [sys.executable, "-S", "-c", KILLED_WRITER, folder, str(renames), atomic.__file__]
    assert subprocess.run(words).returncode == 9


@pytest.mark.parametrize("renames", [-1, 0, 1, 2])
def test_after_a_kill_the_next_command_finds_all_the_old_files_or_all_the_new(tmp_path, renames):
    kill_writer(tmp_path, renames)
    assert OLD.keys() < contents(tmp_path).keys()
    with held(tmp_path):
        pass
    assert contents(tmp_path) == (OLD if renames < 0 else NEW)


def test_a_killed_command_never_replaces_what_was_saved_after_it(tmp_path):
    kill_writer(tmp_path, 1)
    (tmp_path / "b").write_text("reviewed")
    with held(tmp_path):
        assert (tmp_path / "b").read_text() == "reviewed"


def test_clearing_up_spares_a_writer_that_is_alive(tmp_path):
    with atomic_path(tmp_path / "a") as scratch:
        scratch.write_text("new")
        with held(tmp_path), staged(tmp_path) as stage:
            (stage / "b").write_text("new")
    assert contents(tmp_path) == {"a": "new", "b": "new"}


def test_many_threads_write_into_one_folder(tmp_path):
    def write(number):
        with atomic_path(tmp_path / str(number)) as scratch:
            scratch.write_text("new")

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(200)))
    assert contents(tmp_path) == dict.fromkeys(map(str, range(200)), "new")


def test_one_thread_at_a_time_holds_a_folder(tmp_path):
    inside, counts = [], []

    def hold(_):
        with suppress(BusyError), held(tmp_path / "out"):
            inside.append(1)
            time.sleep(1e-4)
            counts.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(hold, range(400)))
    assert set(counts) == {1}


def test_a_held_folder_refuses_another_process_and_goes_if_it_stays_empty(tmp_path):
    folder = tmp_path / "new/out"
    with held(folder):
        words = [sys.executable, "-S", "-c", KILLED_WRITER, folder, "9", atomic.__file__]
        assert b"Another command is writing" in subprocess.run(words, capture_output=True).stderr
    assert not contents(tmp_path)


def test_without_locks_files_are_still_written_and_no_scratch_is_cleared(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with atomic_path(tmp_path / "a") as scratch:
        scratch.write_text("new")
        with held(tmp_path):
            pass
    assert contents(tmp_path) == {"a": "new"}


def test_staged_subfolders_join_those_that_exist_and_none_moves_after_a_fault(tmp_path):
    (tmp_path / "a/old").mkdir(parents=True)
    for name in ("a/mine", "a/old/stale"):
        (tmp_path / name).touch()

    def write(fault):
        with staged(tmp_path, replacing=["a/old/stale"]) as stage:
            (stage / "a").mkdir()
            (stage / "a/new").touch()
            if fault:
                raise EOFError

    with pytest.raises(EOFError):
        write(fault=True)
    assert {path.name for path in tmp_path.rglob("*")} == {"a", "mine", "old", "stale"}
    write(fault=False)
    assert {path.name for path in tmp_path.rglob("*")} == {"a", "mine", "new"}


def test_without_overwrite_a_file_that_appears_meanwhile_stays(tmp_path):
    with pytest.raises(FileExistsError), staged(tmp_path, overwrite=False) as stage:
        (stage / "a").write_text("new")
        (tmp_path / "a").write_text("theirs")
    assert contents(tmp_path) == {"a": "theirs"}


def test_a_full_disk_names_the_users_folder_and_not_the_scratch(tmp_path):
    with (
        pytest.raises(OSError, match="no room") as caught,
        staged(tmp_path) as stage,
        atomic_path(stage / "a"),
    ):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert ".partial" not in str(caught.value)


@pytest.mark.parametrize("name", ["result.stmorph", "labels.nii.gz"])
def test_each_version_of_a_file_is_kept_once_under_its_own_suffix(tmp_path, name):
    path, copies = tmp_path / name, []
    for text in ("first", "first", "second"):
        path.write_text(text)
        os.utime(path, (1e9, 1e9))
        copies.append(keep_copy(path))
    assert copies[0] == copies[1]
    assert [copy.read_text() for copy in copies[1:]] == ["first", "second"]
    assert copies[2].name.endswith("".join(Path(name).suffixes))
    copies[2].write_text("reviewed further")
    assert keep_copy(path).read_text() == "second"
    assert copies[2].read_text() == "reviewed further"


def test_a_folder_that_its_last_holder_removes_just_then_is_made_again(tmp_path, monkeypatch):
    def found_and_then_removed(*_, **__):
        monkeypatch.undo()
        raise FileExistsError

    monkeypatch.setattr(type(tmp_path), "mkdir", found_and_then_removed)
    with held(tmp_path / "out") as folder:
        assert folder.is_dir()
