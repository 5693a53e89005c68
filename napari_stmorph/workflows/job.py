"""What a command is asked to compare. A pair is a series of two, with further maps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Picks = Mapping[str, Any]  # series, phase and slice_index, as `Scan` takes them


@dataclass(frozen=True)
class Guidance:
    """What a user adds to a registration, and may change without registering again.

    `labels` lie on the first visit, and `fixed_labels` and `within` on the last. `visit_labels`
    has an entry for each visit, or none. `nodes` are targets too.
    """

    labels: Path | None = None
    fixed_labels: Path | None = None
    visit_labels: Sequence[Path | None] = ()
    targets: Sequence[int] = ()
    nodes: Sequence[int] = ()
    within: Path | None = None
    sensitivity: float | None = None
    model: Path | None = None

    def labels_by_visit(self, count: int) -> list[Path | None]:
        if not any(self.visit_labels):
            return [self.labels, *[None] * (count - 2), self.fixed_labels]
        if self.labels or self.fixed_labels:
            raise ValueError("Give either --visit-labels, or --labels and --fixed-labels.")
        if len(self.visit_labels) != count:
            raise ValueError(
                f"There are {count} visits, but --visit-labels gives {len(self.visit_labels)}. "
                "Give one file for each, earliest first, and - for a visit that has none."
            )
        return list(self.visit_labels)

    @property
    def inputs(self) -> list[Path]:
        return list(_paths(vars(self).values()))


@dataclass(frozen=True)
class Job:
    """The files of one case.

    Attributes
    ----------
    scans
        Earliest first: for each visit a file, a folder, or a list of its sequences. A series may
        give one patient's folder, cine or stack instead.
    picks
        One for each of `scans`, or none.
    choices
        Keywords of `plan_visits`: sequences, visits and patient.
    options
        Keywords of `Options`, with `spacing` as x, y, z.
    dates
        Whether calendar dates may reach the outputs.
    """

    scans: Sequence[Path | Sequence[Path]]
    is_series: bool = False
    picks: Sequence[Picks] = ()
    choices: Mapping[str, Any] = field(default_factory=dict)
    times: Sequence[Any] | None = None
    stack: bool = False
    mask: Path | None = None
    change_mask: Path | None = None
    initial_transform: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    guidance: Guidance = Guidance()
    case: str = ""
    dates: bool = False
    dicom: bool = False

    @property
    def inputs(self) -> list[Path]:
        return [*_paths(vars(self).values()), *self.guidance.inputs]


def _paths(values: Any) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list | tuple):
            yield from _paths(value)
