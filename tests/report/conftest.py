import os

import numpy as np
import pytest
import scans
from pages import start_browser

import napari_stmorph


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    try:
        browser = start_browser(tmp_path_factory.mktemp("profile"))
    except FileNotFoundError as error:
        if os.environ.get("CI", "").lower() == "true":
            raise
        pytest.skip(f"No browser: {error}.")
    yield browser
    browser.quit()


@pytest.fixture(scope="session")
def reviewed():
    """A volume with three findings: 1 is rejected, 2 is on the patient's left, 3 on the right."""
    moving = scans.earlier(scans.grid((40, 38, 24), (2, 2, 3)))
    offsets = scans.world_points(moving) - scans.CENTRE
    later, labels = scans.array(moving).copy(), np.zeros(offsets.shape[:-1], int)
    for label, centre in enumerate(([0, 14, 0], [12, -9, 9], [-12, -4, -9]), start=1):
        labels[np.linalg.norm(offsets - centre, axis=-1) < 6] = label
    later[labels > 0] = 1500
    found = napari_stmorph.sitk.register(scans.like(moving, later), moving)
    found.review(outlines=labels)
    found.review({1: "rejected", 2: "accepted"})
    return found
