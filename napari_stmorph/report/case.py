"""What a report says of its case, beyond what the result holds."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    """`scans` and `dates` have an entry for each visit, the earliest first, or none.

    Calendar dates identify people. So `dates` are given only on request, and without them any date
    in a scan's name is left out. `index` is the address of the batch's page, and `warnings` are
    shown beside the result's own.
    """

    name: str = ""
    scans: Sequence[str] = ()
    dates: Sequence[str] = ()
    index: str = ""
    warnings: Sequence[str] = ()
