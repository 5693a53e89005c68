"""Names under which ITK may be given a file. A name that is not valid UTF-8 aborts the process.

Old archives and Windows shares leave such names. ITK reaches those files through links.
"""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LONGEST_PATH = 800  # ITK quotes a path in its errors, some of which have room for 1024 bytes


@contextmanager
def itk_source(path: Path) -> Iterator[str]:
    """A name for reading `path`. The files beside it stay so, as a header may point to one."""
    if _is_text(str(path)) and len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
        return
    path = path.absolute()
    with _scratch(path) as scratch:
        if _is_text(path.name):
            (scratch / "folder").symlink_to(path.parent)
            yield str(scratch / "folder" / path.name)
            return
        for sibling in path.parent.iterdir():
            (scratch / sibling.name).symlink_to(sibling)
        link = scratch / _plain_name(path)
        link.symlink_to(path)
        yield str(link)


@contextmanager
def itk_target(path: Path) -> Iterator[str]:
    """A name for writing `path`, which exists once the block has ended."""
    if _is_text(str(path)):
        yield str(path)
        return
    name = path.name if _is_text(path.name) else _plain_name(path)
    if name != path.name and path.suffix.lower() in (".mhd", ".nhdr", ".hdr"):
        raise ValueError(
            f"Cannot write {_shown(path)}: its name is not valid UTF-8, so it cannot name the "
            "file of its pixels. Choose another name."
        )
    with _scratch(path) as scratch:
        (scratch / "folder").symlink_to(path.absolute().parent)
        try:
            yield str(scratch / "folder" / name)
            path.with_name(name).replace(path)
        finally:
            if name != path.name:
                path.with_name(name).unlink(missing_ok=True)


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    if not _is_text(tempfile.gettempdir()):
        raise ValueError(f"The name {_shown(path)} is not valid UTF-8. Rename it.")
    with tempfile.TemporaryDirectory(prefix="stmorph-") as folder:
        yield Path(folder)


def _is_text(name: str) -> bool:
    """Whether the bytes that ITK would make of `name` are those that the system knows it by."""
    try:
        return name.encode() == os.fsencode(name)
    except UnicodeEncodeError:
        return False


def _plain_name(path: Path) -> str:
    """ITK tells a format by its suffixes."""
    return secrets.token_hex(8) + "".join(filter(str.isascii, path.suffixes[-2:]))


def _shown(path: Path) -> str:
    return os.fsencode(path).decode(errors="backslashreplace")
