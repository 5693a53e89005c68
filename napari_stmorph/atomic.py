"""Write files so that no accident loses work: a full disk, a kill, or two commands at once.

New files are written in a hidden scratch folder beside their targets, and renamed onto them once
they are whole. The writer locks its scratch folder, and the system drops the lock when the process
ends. So a scratch folder that can be locked is a killed writer's, and the next writer clears it.
"""

import errno
import hashlib
import io
import json
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

LOCK_NAME = ".stmorph-lock"
_SCRATCH_PREFIX, _FILES, _PLAN = ".partial-", "files", "plan.json"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ATTEMPTS = 20  # at a step that another writer can undo in the same instant


class BusyError(OSError):
    """Another command holds the folder."""


class NoRoomError(OSError):
    """The disk is full, or the quota is spent."""


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it onto `path` if all goes well."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
    with _scratch(path.parent) as root:
        scratch = root / _FILES / path.name
        yield scratch
        if path.exists():
            _flush(scratch)
        scratch.replace(path)


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[io.BufferedWriter]:
    """Yield a binary file that becomes `path` if all goes well, and raises on a short write."""
    with atomic_path(path) as scratch, _CheckedFile(io.FileIO(scratch, "w")) as file:
        yield file


class _CheckedFile(io.BufferedWriter):
    """Given a descriptor, NumPy and Pillow write in C, and can miss that the disk is full."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@contextmanager
def staged(
    folder: str | os.PathLike[str], replacing: Iterable[str] = (), *, overwrite: bool = True
) -> Iterator[Path]:
    """Yield a scratch folder, whose files all move into `folder` if all goes well.

    After that, the files named in `replacing` that have no successor go, so that none is left from
    an earlier result. Subfolders are merged into those that exist. If the process is killed among
    the moves, the next writer in `folder` completes them. Without `overwrite`, a target that has
    appeared meanwhile raises FileExistsError, and nothing moves.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write into {folder}: create that folder first.")
    with _scratch(folder) as root:
        stage = root / _FILES
        yield stage
        new = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if not p.is_dir())
        old = [name for name in replacing if name not in new and os.path.lexists(folder / name)]
        for name in (*new, *old):
            if (folder / name).is_dir():
                raise IsADirectoryError(f"Cannot replace {folder / name}: it is a folder.")
        if taken := [name for name in (*new, *old) if os.path.lexists(folder / name)]:
            if not overwrite:
                raise FileExistsError(f"{folder / taken[0]} exists. Add --overwrite to replace it.")
            for name in new:
                _flush(stage / name)
        plan = [{name: _stamp(folder / name) for name in names} for names in (new, old)]
        (root / _PLAN).write_text(json.dumps(plan))
        _move_in(root)


@contextmanager
def held(folder: str | os.PathLike[str]) -> Iterator[Path]:
    """Hold `folder` against other commands and threads, or raise BusyError at once.

    It clears up after a killed writer. A missing folder is created, and goes again if left empty.
    """
    folder = Path(folder)
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    with ExitStack() as stack:
        stack.callback(_remove_if_empty, created)
        try:
            stack.enter_context(_locked(folder, create=True))
        except BusyError:
            raise BusyError(
                f"Another command is writing into {folder}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise type(error)(
                f"Cannot write to {folder} ({error.strerror}). Choose another folder."
            ) from error
        _clear_leftovers(folder)
        yield folder


def keep_copy(path: str | os.PathLike[str]) -> Path:
    """Copy a file that is about to be replaced to NAME.kept-DATE-DIGEST.SUFFIX, and return that.

    The name follows from the file, so no other copy is replaced, and none is made twice.
    """
    path = Path(path)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()[:8]
    date = time.strftime("%Y%m%d", time.localtime(path.stat().st_mtime))
    suffix = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
    stem = f"{path.name.removesuffix(suffix)}.kept-{date}-{digest}"
    copy = path.with_name(stem + suffix)
    while copy.exists() and copy.read_bytes() != path.read_bytes():  # a copy that was edited since
        copy = path.with_name(f"{stem}-{secrets.token_hex(2)}{suffix}")
    if not copy.exists():
        with atomic_path(copy) as scratch:
            shutil.copyfile(path, scratch)
            _flush(scratch)
    return copy


def remove(folder: Path, names: Iterable[str]) -> None:
    """Remove the files named, and each subfolder that this leaves empty."""
    for name in names:
        if os.path.lexists(folder / name):
            (folder / name).unlink()
            _remove_if_empty(folder / parent for parent in Path(name).parents[:-1])


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    _clear_leftovers(folder)
    try:
        with ExitStack() as stack:
            root = _claim_scratch(folder, stack)
            stack.callback(_clear, root)
            (root / _FILES).mkdir()
            yield root
    except OSError as error:
        if error.errno not in _NO_ROOM and not isinstance(error, NoRoomError):
            raise
        raise NoRoomError(
            f"Cannot write into {folder}: there is no room. Free some space."
        ) from error


def _claim_scratch(folder: Path, stack: ExitStack) -> Path:
    while True:
        root = folder / (_SCRATCH_PREFIX + secrets.token_hex(6))
        try:
            root.mkdir()
        except PermissionError as error:
            raise PermissionError(
                f"Cannot write to {folder} ({error.strerror}). Choose another folder."
            ) from error
        stack.callback(_remove_if_empty, [root])
        # Until it is locked, another writer may take it for a leftover.
        with suppress(BusyError, FileNotFoundError):
            stack.enter_context(_locked(root))
            return root


def _clear_leftovers(folder: Path) -> None:
    for root in list(folder.glob(f"{_SCRATCH_PREFIX}*")):
        with suppress(OSError):  # such as BusyError: its writer is alive
            if root.is_symlink() or not root.is_dir():  # earlier releases left plain files
                root.unlink()
                continue
            with _locked(root) as is_locked:
                if is_locked:
                    _clear(root)
            root.rmdir()


def _clear(root: Path) -> None:
    """Empty a scratch folder. Files that were whole and could not move in yet stay for later."""
    with suppress(OSError):
        _move_in(root)
        for path in list(root.iterdir()):
            if path.is_dir():
                # After Ctrl-C a thread may still be writing. Renamed, the folder gains no files.
                shutil.rmtree(path.rename(root / secrets.token_hex(4)), ignore_errors=True)
            elif path.name != LOCK_NAME:
                path.unlink()


def _move_in(root: Path) -> None:
    """Carry out what is left of a stage's plan, unless one of its targets has changed since."""
    folder, stage = root.parent, root / _FILES
    try:
        new, old = json.loads((root / _PLAN).read_text())
    except (FileNotFoundError, ValueError):  # the stage was never complete
        return
    waiting = [name for name in new if os.path.lexists(stage / name)]
    if all(_stamp(folder / name) == new[name] for name in waiting):
        for name in waiting:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(folder / name)
        remove(folder, [name for name in old if _stamp(folder / name) == old[name]])
    (root / _PLAN).unlink()


def _stamp(path: Path) -> list[int] | None:
    if not os.path.lexists(path):
        return None
    status = path.lstat()
    return [status.st_size, status.st_mtime_ns]


def _flush(path: Path) -> None:
    """Put a file on the disk before its predecessor goes. Shares report a full disk only now."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def _remove_if_empty(folders: Iterable[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


@contextmanager
def _locked(folder: Path, *, create: bool = False) -> Iterator[bool]:
    """Lock a file in `folder`, or raise BusyError. Yields False on a file system without locks."""
    path = folder / LOCK_NAME
    for _ in range(_ATTEMPTS):
        with ExitStack() as stack:
            try:
                if create:
                    # The last holder may remove it meanwhile. Opening the lock tells what is there.
                    with suppress(FileExistsError):
                        folder.mkdir(parents=True)
                file = stack.enter_context(path.open("ab"))
                is_locked = _lock(file.fileno())
                # The last holder removes the file, and a lock on a removed file excludes nobody.
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:
                continue
            try:
                yield is_locked
            finally:
                if sys.platform == "win32":  # it removes only a file that nobody has open
                    file.close()
                with suppress(OSError):
                    path.unlink()
            return
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(folder))


def _lock(descriptor: int) -> bool:
    """These locks belong to the open file, not the process, so they exclude threads too."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise BusyError from None
    except OSError:
        return False
    return True
