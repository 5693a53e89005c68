"""A table of findings in a few numbers, and in one sentence."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

COURSES = ("new", "enlarged", "shrunk", "resolved", "changed")
_UNITS = {"size": "", "size_mm1": "mm", "size_mm2": "mm²", "size_mm3": "mm³"}


@dataclass(frozen=True)
class Summary:
    """`count`, `courses` and `size` leave out the findings that were rejected.

    `courses` has a count for each of `COURSES`. `size` is in `unit`, which is empty for arrays.
    """

    count: int
    courses: dict[str, int]
    size: float
    unit: str
    accepted: int
    rejected: int

    @property
    def size_text(self) -> str:
        """The total size with its unit; from 100 mm³ on, in ml."""
        in_ml = self.unit == "mm³" and self.size >= 100
        size, unit = (self.size / 1000, "ml") if in_ml else (self.size, self.unit)
        return f"{size:,.0f} {unit}".strip() if size >= 100 else f"{size:.3g} {unit}".strip()

    def __str__(self) -> str:
        rejected = f"; {self.rejected} rejected" if self.rejected else ""
        if not self.count:
            return f"No findings{rejected}."
        courses = ", ".join(f"{count} {name}" for name, count in self.courses.items() if count)
        noun = "finding" if self.count == 1 else "findings"
        return f"{self.count} {noun} ({courses}), {self.size_text} in all{rejected}."


def summarise(table: Mapping[str, Any]) -> Summary:
    """Sum up a table of findings, from arrays or from physical space."""
    verdicts, courses = np.asarray(table["verdict"], str), np.asarray(table["course"], str)
    column = next(name for name in _UNITS if name in table)
    kept = verdicts != "rejected"
    return Summary(
        count=int(kept.sum()),
        courses={name: int(np.sum(courses[kept] == name)) for name in COURSES},
        size=float(np.asarray(table[column], float)[kept].sum()),
        unit=_UNITS[column],
        accepted=int(np.sum(verdicts == "accepted")),
        rejected=int(np.sum(~kept)),
    )
