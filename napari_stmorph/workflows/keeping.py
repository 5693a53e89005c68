"""The rules by which a folder's files are replaced, for every front end.

- One command at a time holds a folder.
- Nothing is removed before its replacement is whole.
- A result that holds a review, or may hold one, is never replaced without a copy and a message.
- Without `overwrite`, only what we wrote is replaced. written.json holds its checksums.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from isal import isal_zlib

from napari_stmorph.atomic import held, keep_copy, staged
from napari_stmorph.io.writer import check_writable
from napari_stmorph.result.storage import holds_review
from napari_stmorph.workflows.names import ALL_NAMES, WRITTEN_NAME, present

Checksum = list[int]  # a file's size and its CRC-32


@dataclass
class Destination:
    """A held folder, and the `names` in it that a command replaces or removes.

    `written` has the checksums of our own files there. `notes` tell of the copies that were kept.
    """

    folder: Path
    names: Collection[str]
    overwrite: bool
    written: dict[str, Checksum]
    notes: list[str] = field(default_factory=list)

    def check_free(self) -> None:
        """Refuse a folder that holds results, unless they may be overwritten."""
        if (taken := present(self.folder, self.names)) and not self.overwrite:
            reviewed = [name for name in taken if _review_in(self.folder / name)]
            path = self.folder / (reviewed or taken)[0]
            review = f", and {_review_in(path)}" if reviewed else ""
            copy = " A copy is then kept." * bool(reviewed)
            raise FileExistsError(f"{path} exists{review}. Add --overwrite to replace it.{copy}")

    def check_ours(self, names: Collection[str]) -> None:
        """Refuse to replace, unasked, a file of these `names` that we never wrote."""
        for name in [] if self.overwrite else present(self.folder, names):
            if name not in self.written:
                raise FileExistsError(
                    f"{self.folder / name} exists, and is not known to be one of our outputs. "
                    "Move it away, or add --overwrite to replace it."
                )

    def is_as_written(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and self.written.get(name) == checksum(path)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield a scratch folder. If all goes well, its files take the place of the old ones."""
        leaving: list[str] = []  # filled last, since a reader may save a review while we write
        with staged(self.folder, leaving) as stage:
            yield stage
            new = checksums(stage)
            self.check_ours(new)
            for name in present(self.folder, [*self.names, *new]):
                if self.overwrite or name in self.written:
                    self._keep_if_needed(name, new.get(name))
                    leaving.append(name)
            written = {name: sums for name, sums in self.written.items() if name not in leaving}
            (stage / WRITTEN_NAME).write_text(json.dumps(written | new), encoding="utf-8")
        self.written = written | new

    def _keep_if_needed(self, name: str, successor: Checksum | None) -> None:
        path = self.folder / name
        cause = _review_in(path)
        if not (cause or self.overwrite or self.is_as_written(name)):
            cause = "was changed after it was written"
        if cause and checksum(path) != successor:
            self.notes.append(f"The old {path} {cause}, so a copy is kept: {keep_copy(path).name}.")


@contextmanager
def destination(
    folder: Path,
    names: Collection[str] = ALL_NAMES,
    *,
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
    whole: bool = False,
) -> Iterator[Destination]:
    """Hold `folder`. Refuse, before any long work, one that cannot take our files.

    A `whole` result also takes the place of our files of other names, as a pair does a series'.
    """
    with held(folder):
        record = folder / WRITTEN_NAME
        written = read_json(record)
        if record.exists() and not _is_a_record(written):
            if not overwrite:
                raise FileExistsError(f"{record} is not ours, or is damaged. Add --overwrite.")
            written = {}
        if whole:
            names = [*names, *(name for name in present(folder, ALL_NAMES) if name in written)]
        check_writable(
            folder, [*present(folder, names), WRITTEN_NAME], overwrite=True, inputs=inputs
        )
        yield Destination(folder, names, overwrite, written)


def checksums(folder: Path) -> dict[str, Checksum]:
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): checksum(path) for path in files}


def checksum(path: Path) -> Checksum:
    crc = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            crc = isal_zlib.crc32(chunk, crc)
        return [file.tell(), crc]


def read_json(path: Path) -> dict[str, Any]:
    """Empty if there is no such record, or only a damaged one."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def _is_a_record(written: Mapping[str, Any]) -> bool:
    return bool(written) and all(
        isinstance(sums, list) and len(sums) == 2 for sums in written.values()
    )


def _review_in(path: Path) -> str:
    """Words for why a file must not be lost, or none."""
    if path.suffix != ".stmorph":
        return ""
    try:
        return "holds a reader's review" * holds_review(path)
    except (ValueError, OSError):
        return "cannot be opened, and may hold a review"
