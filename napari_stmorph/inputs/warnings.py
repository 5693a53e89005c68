"""Warnings that a reader reads as sentences, and a program tells apart by their codes."""

from typing import Any, Self

UNCODED = "other"
NO_PIXEL_SIZE = "no_pixel_size"


class CodedWarning(str):
    """A sentence with a `code`, which stays the same when the wording changes.

    Examples
    --------
    >>> warning = CodedWarning("folds", "The map folds.")
    >>> warning.prefixed("From time 0 to 1: ").code
    'folds'
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return CodedWarning, (self.code, str(self))

    @classmethod
    def of(cls, text: str, code: str = UNCODED) -> "CodedWarning":
        """`text` itself if it has a code, and otherwise with this one."""
        return text if isinstance(text, CodedWarning) else cls(code, text)

    def prefixed(self, prefix: str) -> "CodedWarning":
        return CodedWarning(self.code, prefix + self)
