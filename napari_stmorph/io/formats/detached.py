"""The files of pixels that a NRRD or MetaImage header names: one, a list, or a numbered run.

ITK hands a numbered name to printf unchecked, and gives stray memory for files that a list lacks.
"""

import re
from collections.abc import Iterable
from pathlib import Path

from napari_stmorph.io.refusals import damaged, lacks_half


def pixel_files(path: Path, stated: str, following: Iterable[str], slices: int) -> list[Path]:
    """The files that `stated` stands for, once all are known to be there.

    `following` are the header's later lines, and `slices` is the length of its last axis.
    """
    names: Iterable[str] = [stated]
    if stated.startswith("LIST"):
        names = list(filter(None, map(str.strip, following)))
        if len(names) < (slices if stated == "LIST" else 1):
            raise damaged(path, "it lists fewer files than it has slices")
    elif "%" in stated and " " in stated:
        run = re.fullmatch(
            r"([^%]*%\d?\d?d[^%]*?)\s+(-?\d+)\s+(-?\d+)\s+(-?[1-9]\d*)( \d)?", stated
        )
        if not run:
            raise damaged(path, "the numbered name of its files is not valid")
        first, last, step = map(int, run.groups()[1:4])
        if not (numbers := range(first, last + (1 if step > 0 else -1), step)):
            raise damaged(path, "the numbered name of its files is not valid")
        names = (run[1] % number for number in numbers)
    files = []
    for name in names:
        packed = (path.parent / f"{name}{ending}" for ending in ("", ".gz", ".Z"))
        if (file := next(filter(Path.is_file, packed), None)) is None:
            raise lacks_half(path, "a file of pixels that it names")
        files.append(file)
    return files
