"""Every page tells the truth on a phone, on a tablet and on a desk, and on paper."""

import numpy as np
import pytest
from pages import Shown
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

WIDTHS = [390, 768, 1280]

# Text that is cut off or runs into its neighbour, and controls that are too small to use.
FAULTS = """
const faults = [], all = (selector) => [...document.querySelectorAll(selector)];
if (document.documentElement.scrollWidth > arguments[0]) faults.push("the page is too wide");
const texts = "figcaption, figcaption span, output, button, .legend span, h1, h3, dd, td";
const right = (part) => part.getBoundingClientRect().right;
for (const part of all(texts)) {
  const beyond = right(part) - right(part.closest("figure") ?? part);
  if (part.scrollWidth > part.clientWidth + 1 || beyond > 1) faults.push(`cut: ${part.outerHTML}`);
}
const inked = (part) => {
  const range = document.createRange();
  range.selectNodeContents(part);
  return range.getBoundingClientRect();
};
for (const word of all(".legend span + span")) {
  const gap = inked(word).left - inked(word.previousElementSibling).right;
  if (gap < 8) faults.push(`joined: ${word.textContent}`);
}
for (const part of all("input[type=range], canvas").filter((each) => each.offsetParent)) {
  if (part.clientWidth < 120) faults.push(`narrow: ${part.ariaLabel}`);
}
return faults;
"""


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", ["pair_page", "series_page", "index_page"])
def test_nothing_is_cut_off_run_together_or_too_narrow(browser, request, name, width):
    page = Shown(browser, request.getfixturevalue(name), width)
    for slider in page.all("input[type=range]"):
        if slider.is_displayed():
            slider.send_keys(Keys.END, Keys.LEFT)
    page.wait()
    assert page.run(FAULTS, width) == []
    visits = page.all('#lesions [data-kind="scan"]')
    assert len({round(each.rect["width"]) for each in visits}) == (name != "index_page")


def swipe(report, across, down):
    box = report.run("return arguments[0].getBoundingClientRect()", report.reach("#lesions canvas"))
    x, y = box["x"] + 20, box["y"] + box["height"] - 20
    points = [[{"x": x + share * across, "y": y + share * down}] for share in np.linspace(0, 1, 6)]
    kinds = ["touchStart", *["touchMove"] * 5, "touchEnd"]
    for kind, touches in zip(kinds, [*points, []], strict=True):
        report.browser.execute_cdp_cmd(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches}
        )
    report.wait()


@pytest.mark.parametrize("width", WIDTHS[:2])
def test_a_finger_sets_the_window_sideways_and_scrolls_the_page_upwards(browser, pair_page, width):
    report = Shown(browser, pair_page, width)
    first, before = float(report.find(".width").get_attribute("value")), report.pixels("#lesions")
    swipe(report, 100, 0)
    wider = report.find(".width").get_attribute("value")
    assert float(wider) == pytest.approx(first * 2**0.5, rel=0.01)
    assert abs(report.pixels("#lesions") - before).max() > 10
    top, level = report.run("return scrollY"), report.find(".level").get_attribute("value")
    swipe(report, 2, -100)
    assert report.run("return scrollY") > top
    assert [report.find(each).get_attribute("value") for each in (".width", ".level")] == [
        wider,
        level,
    ]


@pytest.mark.parametrize("width", WIDTHS)
def test_after_back_the_controls_and_the_pictures_agree(browser, pair_page, series_page, width):
    def state():
        script = "return arguments[0].map((each) => [each.value, each.checked])"
        return (
            report.run(script, report.all("input, select")),
            report.texts(".title, .place"),
            report.pixels("#lesion-2").tobytes(),
        )

    report = Shown(browser, pair_page, width)
    fresh = state()
    Select(report.find(".window select")).select_by_index(1)
    report.click(".outlines")
    report.click(".switch input")
    report.find("#lesion-2 .slider input").send_keys(Keys.RIGHT)
    changed = state()
    assert all(one != other for one, other in zip(fresh, changed, strict=True))
    browser.get(series_page.as_uri())
    browser.back()
    report.wait()
    assert state() in (fresh, changed)


def test_paper_names_the_overlay_that_it_shows(browser, pair_page):
    report = Shown(browser, pair_page)
    assert set(report.texts(".switches .title")) == {"Alignment"}
    report.click(".switch input")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        assert set(report.texts(".switches .title")) == {"Before the flow"}
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
