"""Lines that list scans on the screen.

They quote names, which may identify a patient. So each begins with two spaces, by which
`io.refusals.without_header_text` leaves it out of any output.
"""

from collections.abc import Mapping, Sequence

from napari_stmorph.io.geometry import describe_size
from napari_stmorph.patient.candidates import Candidate

_MOST_LINES = 12  # under one heading


def line(candidate: Candidate, *, described: bool = False) -> str:
    text = f"{candidate.where} ({describe_size(candidate.source.size)})"
    description = " ".join(candidate.protocol.description.split())
    return f'{text} "{description}"' if described and description else text


def indented(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES + 1 else []
    return [f"    {text}" for text in [*(lines[:_MOST_LINES] if more else lines), *more]]


def listed(groups: Mapping[str, Sequence[Candidate]]) -> str:
    """Some scans under their headings, for a refusal."""
    lines = []
    for heading, own in groups.items():
        scans = [f"{each.name or 'unnamed'}: {line(each, described=True)}" for each in own]
        lines += [f"  {heading}", *indented(scans)]
    return "\n".join(lines)
