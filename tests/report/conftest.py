import os
from datetime import timedelta

import numpy as np
import pytest
import scans
from pages import start_browser

import napari_stmorph
from napari_stmorph.report.case import Case
from napari_stmorph.report.document import write_report
from napari_stmorph.report.index import Burden, IndexRow, burden_of, write_index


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
    """A volume with three lesions, and a finding at each.

    1 is rejected. 2 grows on the patient's left, and is a target. 3 is new, on the right.
    """
    plain = scans.earlier(scans.grid((40, 38, 24), (2, 2, 3)))
    offsets = scans.world_points(plain) - scans.CENTRE
    labels = np.zeros((2, *offsets.shape[:-1]), int)
    balls = {1: ([0, 14, 0], (0, 6)), 2: ([12, -9, 9], (4, 7)), 3: ([-12, -4, -9], (0, 6))}
    for label, (centre, radii) in balls.items():
        for own, radius in zip(labels, radii, strict=True):
            own[np.linalg.norm(offsets - centre, axis=-1) < radius] = label
    earlier, later = (scans.like(plain, np.where(own, 1500, scans.array(plain))) for own in labels)
    found = napari_stmorph.sitk.register(later, earlier, times=(timedelta(0), timedelta(92)))
    found.review(outlines=labels[1])
    found.review({1: "rejected", 2: "accepted"})
    found.add_lesions(labels[1], scan=1)
    found.add_lesions(labels[0], scan=0)
    found.review_lesions({1: "rejected", 2: "accepted"}, targets={2: "lesion"})
    return found


@pytest.fixture(scope="session")
def pair_page(reviewed, tmp_path_factory):
    path = tmp_path_factory.mktemp("pair") / "report.html"
    write_report(reviewed, path, case=Case("P07", index="../index.html"))
    return path


@pytest.fixture(scope="session")
def series():
    """A lesion appears and grows, bright in A and dark in B. The first visit lacks B."""
    y, x = np.mgrid[-48:48, -48:48]
    body = (np.hypot(y, x) < 42) * (100 + 10 * np.sin(y / 4) * np.cos(x / 5))
    discs = [np.hypot(y, x) < radius for radius in (0, 6, 10)]
    visits = [{"A": body + 150 * disc, "B": 9 * body - 700 * disc} for disc in discs]
    del visits[0]["B"]
    days = [timedelta(day) for day in (0, 30, 120)]
    found = napari_stmorph.register_series(visits, days, spacing=(0.5, 0.5))
    for scan in (2, 1):
        found.add_lesions(discs[scan].astype(int), scan)
    return found


@pytest.fixture(scope="session")
def series_page(series, tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "report.html"
    write_report(series, path)
    return path


@pytest.fixture(scope="session")
def index_page(reviewed, tmp_path_factory):
    rows = [
        IndexRow("grew", "grew/report.html", burden=Burden({"enlarged": 1}, 10, 15, "ml")),
        IndexRow("broken", reason="There is no such file: " + "long" * 40, about={"arm": "<b>"}),
        IndexRow("P07", "P07/report.html", burden=burden_of(reviewed), about={"arm": "10"}),
        IndexRow("shrank", "shrank/report.html", burden=Burden({"shrunk": 2}, 9, 2.25, "ml")),
        IndexRow("first", "first/report.html", burden=Burden({"new": 1}, 0, 100, "mm²")),
        IndexRow("clear", "clear/report.html", burden=Burden({}, 0, 0, "ml")),
    ]
    path = tmp_path_factory.mktemp("batch") / "index.html"
    write_index(rows, path)
    return path
