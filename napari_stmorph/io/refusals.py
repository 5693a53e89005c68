"""Why a file is not read. A damaged file is called damaged, and a sound one is named."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FORMATS = "DICOM, NIfTI, MGZ, MINC, MetaImage, NRRD, PNG, TIFF, JPEG or .npy"


class UnreadableFileError(ValueError):
    """A refusal that already names the file and the cause."""


def without_header_text(message: str) -> str:
    """An error as an output may keep it. Header text stands only in the indented listings."""
    return " ".join(line for line in message.splitlines() if line and not line.startswith("  "))


def damaged(path: Path, detail: str = "") -> UnreadableFileError:
    cause = f"{path} is truncated, empty or damaged" + (f": {detail}" if detail else "")
    return UnreadableFileError(f"{cause}. Copy or export it again.")


def not_read(path: Path, what: str, remedy: str = f"Give {FORMATS}.") -> UnreadableFileError:
    return UnreadableFileError(f"{path} is {what}, which is not read as a scan. {remedy}")


def lacks_pixels(path: Path) -> UnreadableFileError:
    return UnreadableFileError(
        f"{path} holds no image: it is truncated, or its pixels were removed. Export it again."
    )


def damaged_grid(path: Path) -> UnreadableFileError:
    return damaged(path, "its spacing, origin or direction is no real grid")


def lacks_half(path: Path, other: str) -> UnreadableFileError:
    return UnreadableFileError(
        f"{path} is one part of an image, and {other} is missing. Put them in one folder."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Replace a library's errors, which cite its own source, by one that names the user's file."""
    try:
        with warnings.catch_warnings(action="ignore"):  # scanners break many harmless rules
            yield
    except (UnreadableFileError, PermissionError, ImportError):
        raise
    except Exception as error:  # a damaged header can raise nearly anything
        if isinstance(error, MemoryError) or "Failed to allocate" in str(error):
            raise UnreadableFileError(
                f"{path} asks for more memory than there is. Crop it, or check that it is sound."
            ) from error
        raise damaged(path) from error
