"""From two aligned scans to numbered candidates."""

from napari_stmorph.findings.regions import changed_regions
from napari_stmorph.findings.review import Candidate
from napari_stmorph.findings.visits import Visits, pixels_by_label


def detect(visits: Visits) -> list[Candidate]:
    """Every region that may have changed, the most important first."""
    regions, threshold = changed_regions(visits)
    found = []
    for pixels in pixels_by_label(regions).values():
        score = max(1.0, abs(float(visits.change.take(pixels).mean())) / threshold)
        found.append(Candidate(pixels, score, score))
    return sorted(found, key=lambda candidate: -candidate.score)
