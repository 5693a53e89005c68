"""The page of a batch."""

import json
from dataclasses import asdict

import pytest
from pages import Page, Shown

from napari_stmorph.report.index import Burden, burden_of


def test_a_burden_is_that_of_the_report_in_its_unit_and_survives_json(reviewed, pair_page):
    burden, table = burden_of(reviewed), reviewed.lesions()
    sizes = table["size"][table["lesion"] != 1].reshape(-1, 2).sum(axis=0) / 1000
    assert (burden.first, burden.last) == pytest.approx(sizes)
    assert (burden.unit, burden.days, burden.courses) == ("ml", 92, {"new": 1, "enlarged": 1})
    assert f"Burden {sizes[0]:.3g} to {sizes[1]:.3g} ml" in Page(pair_page).text
    assert burden.target_change > 50
    assert burden.organ_change == pytest.approx(100 * (reviewed.growth()["ratio"][0] - 1))
    assert Burden(**json.loads(json.dumps(asdict(burden), allow_nan=False))) == burden


def test_a_heading_sorts_by_value_both_ways_and_keeps_empty_cells_last(browser, index_page):
    def sorted_by(heading):
        column = index.texts("th").index(heading) + 1
        index.click(f"th:nth-child({column}) button")
        return index.texts("td:first-child")

    index = Shown(browser, index_page)
    assert sorted_by("Change")[:4] == ["shrank", "grew", "P07", "first"]
    assert sorted_by("Change")[:4] == ["first", "P07", "grew", "shrank"]
    assert sorted_by("First burden (ml)")[:4] == ["clear", "P07", "shrank", "grew"]
    assert sorted_by("Case") == ["broken", "clear", "first", "grew", "P07", "shrank"]
    assert not index.all("b")


def test_the_waterfall_falls_from_left_to_right_and_tells_what_it_leaves_out(browser, index_page):
    index = Shown(browser, index_page)
    assert index.texts(".bar") == ["first", "P07", "grew", "shrank"]
    track = index.find(".track").rect
    zero, full = track["y"] + track["height"] / 2, track["height"] / 2
    boxes = [bar.rect for bar in index.all(".track span")]
    changes = [(2 * (zero - box["y"]) - box["height"]) / full for box in boxes]
    assert changes == pytest.approx([1, 1, 0.5, -0.75], abs=0.02)
    assert len(index.all(".beyond")) == 2
    assert "without lesions: 2 cases" in index.find("section .note").text
    assert index.all(".bar")[2].get_attribute("href").endswith("grew/report.html")
