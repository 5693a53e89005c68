"""The reports in a real browser."""

import dataclasses

import numpy as np
import pytest
from pages import Shown
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

import napari_stmorph
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.pair import write_report
from napari_stmorph.report.pictures import MISSING_COLOUR
from napari_stmorph.report.series import write_series_report
from napari_stmorph.report.tuning import Tuning
from napari_stmorph.samples import head as sample


def opened(browser, found, folder, **keywords):
    write_report(found, folder / "report.html", **keywords)
    return Shown(browser, folder / "report.html")


@pytest.fixture
def report(browser, reviewed, tmp_path):
    return opened(browser, reviewed, tmp_path)


def warmth(picture):
    return picture[..., 0] - picture[..., 2]


def orange(picture):
    return (warmth(picture) > 150) & (picture[..., 1] < 130)


def yellow(picture):
    return (warmth(picture) > 150) & (picture[..., 1] > 190)


def middle(picture):
    return picture[len(picture) // 2, picture.shape[1] // 2]


def across(mask):
    return np.nonzero(mask)[1].mean() / mask.shape[1]


def test_the_summary_the_list_and_the_large_panes_fit_a_small_screen(report):
    for part in (".headline", ".list", "#large"):
        box = report.find(part).rect
        assert box["y"] + box["height"] < 660
        assert box["x"] + box["width"] < 1366
    assert report.find("#large canvas").rect["width"] > 320
    assert report.find(".card canvas").rect["width"] > 240


def test_a_click_or_an_arrow_takes_the_large_panes_to_a_finding(report):
    def side():
        return across(orange(report.pixels("Change", "#large")))

    assert side() > 0.55  # the first that stands is on the patient's left
    report.click('tr[data-label="3"]')
    assert side() < 0.45
    ActionChains(report.browser).send_keys(Keys.UP).perform()
    assert side() > 0.55
    report.click("#finding-3 .show")
    assert side() < 0.45
    assert report.find(".to-card").get_attribute("hash") == "#finding-3"


def test_each_plane_passes_through_the_chosen_finding(report):
    report.click('tr[data-label="3"]')
    for number, plane in enumerate(("axial", "coronal", "sagittal"), start=1):
        report.click(f".plane:nth-child({number})")
        assert orange(report.pixels("Change", "#large")).mean() > 0.01
        assert plane in report.find("#large .place").text


def test_a_flick_shows_the_earlier_scan_in_place_and_says_so_but_is_never_printed(report):
    for group in ("#large", "#finding-2"):
        earlier, later = (report.pixels(name, group) for name in ("Earlier, aligned", "Later"))
        assert abs(earlier - later).max() > 50
        report.click(f"{group} .flick")
        np.testing.assert_array_equal(report.pixels("Later", group), earlier)
        assert report.find(f"{group} .swapped .title").text == "Earlier, aligned"
        ActionChains(report.browser).send_keys("f").perform()
        np.testing.assert_array_equal(report.pixels("Later", group), later)
    report.click("#finding-2 .flick")
    report.browser.print_page()
    np.testing.assert_array_equal(report.pixels("Later", "#finding-2"), later)


def test_the_slider_of_a_finding_leaves_it_on_either_side(report):
    slider = report.find("#finding-2 .slider input")
    assert orange(report.pixels("Change", "#finding-2")).mean() > 0.05
    for key, words in ((Keys.HOME, "-9 mm"), (Keys.END, "+9 mm")):
        slider.send_keys(key)
        assert not orange(report.pixels("Change", "#finding-2")).any()
        assert words in report.find("#finding-2 output").text


def test_the_locator_frames_the_finding(report):
    assert across(yellow(report.pixels("Where", "#finding-2"))) > 0.55
    assert across(yellow(report.pixels("Where", "#finding-3"))) < 0.45


def test_the_window_is_set_by_numbers_by_dragging_and_by_name(report):
    first = report.pixels("Later", "#finding-2")
    for control, value in ((".level", 1600), (".width", 800)):
        report.find(control).send_keys(Keys.CONTROL, "a", Keys.NULL, str(value))
    assert middle(report.pixels("Later", "#finding-2")) == pytest.approx([96] * 3, abs=2)
    drag = ActionChains(report.browser).drag_and_drop_by_offset
    drag(report.find("#large canvas"), 200, 0).perform()
    assert middle(report.pixels("Later", "#finding-2")) == pytest.approx([112] * 3, abs=2)
    Select(report.find(".window select")).select_by_index(0)
    np.testing.assert_array_equal(report.pixels("Later", "#finding-2"), first)


def test_outlines_can_be_hidden_and_a_rejected_one_shows_only_when_chosen(report):
    assert yellow(report.pixels("Later", "#large")).any()
    report.click('.rejected tr[data-label="1"]')
    with_grey_outline = report.pixels("Later", "#large")
    assert not yellow(with_grey_outline).any()
    report.click(".outlines")
    assert abs(report.pixels("Later", "#large") - with_grey_outline).max() > 50
    assert not yellow(report.pixels("Later", "#finding-2")).any()


def test_planes_that_are_reduced_to_fit_still_show_their_finding(browser, reviewed, tmp_path):
    def shown(tuning):
        report = opened(browser, reviewed, tmp_path, tuning=tuning)
        return report.pixels("Change", "#large"), report.find("script").get_attribute("data-values")

    whole, all_values = shown(Tuning())
    reduced, fewer_values = shown(Tuning(plane_pixels=12_000, close_up_pixels=3_000))
    assert len(fewer_values) < 0.6 * len(all_values)
    assert across(orange(reduced)) == pytest.approx(across(orange(whole)), abs=0.02)


def test_the_film_the_overlay_and_the_growth_of_a_slice(browser, tmp_path):
    fixed, moving, spacing = sample.mr_pair()
    found = napari_stmorph.sitk.PhysicalResult(
        napari_stmorph.register(fixed, moving, spacing=spacing)
    )
    report = opened(browser, found, tmp_path)
    darker = warmth(report.pixels("Change", "#large")) < -200
    assert darker.mean() > 0.002
    growth = warmth(report.pixels("Growth"))
    assert growth.min() < -50 < 50 < growth.max()
    assert abs(growth[:60, :60]).max() < 35  # air, or no data

    def colourfulness():
        return abs(np.diff(report.pixels("Alignment")[..., :2])).mean()

    after = colourfulness()
    report.click(".switch input")
    assert after < 0.6 * colourfulness()

    start = report.pixels("Film")[darker].mean()
    report.find('[aria-label="Time"]').send_keys(Keys.END)
    assert report.pixels("Film")[darker].mean() < start - 50
    report.click(".play")
    browser.execute_async_script("setTimeout(arguments[0], 400)")
    report.click(".play")
    assert report.find(".play + input + output").text != "later scan"


def test_a_lesion_that_the_flow_stretched_can_be_seen_at_its_old_size(browser, tmp_path):
    y, x = np.mgrid[-40:40, -40:40]
    later, earlier = (1 - np.tanh(np.hypot(y, x - at) - size) for at, size in ((0, 10), (4, 8)))
    arrays = napari_stmorph.register(later, earlier, prealign=None)
    arrays.review(outlines=(later > 1).astype(int))
    report = opened(browser, napari_stmorph.sitk.PhysicalResult(arrays), tmp_path)
    report.click(".outlines")
    aligned = report.pixels("Earlier, aligned", ".card")[:380, :, 0] > 128
    report.click(".undeformed")
    undeformed = report.pixels("Earlier, aligned", ".card")[:380, :, 0] > 128
    assert report.find(".card .title").text == "Earlier, undeformed"
    assert undeformed.sum() / aligned.sum() == pytest.approx(0.8**2, abs=0.1)
    assert across(undeformed) == pytest.approx(across(aligned), abs=0.03)


def ct_slice():
    y, x = np.mgrid[-48:48, -48:48]
    radius = np.hypot(y, x)
    scan = np.select(
        [radius < 36, radius < 41], [30 + 8 * np.sin(y / 4) * np.cos(x / 5), 1200], -1000
    )
    return scan.astype(np.float32)


def test_a_ct_keeps_its_values_in_every_window_and_what_was_not_rescanned_is_blue(
    browser, tmp_path
):
    later, earlier = ct_slice(), ct_slice()
    earlier[:, :30] = np.nan
    found = napari_stmorph.sitk.PhysicalResult(napari_stmorph.register(later, earlier))
    report = opened(browser, found, tmp_path)
    for name, low, high in (("Brain", 0, 80), ("Lung", -1350, 150), ("Bone", -500, 1300)):
        Select(report.find(".window select")).select_by_visible_text(name)
        shown = report.pixels("Later", "#large")
        assert middle(shown)[0] == pytest.approx(255 * (30 - low) / (high - low), abs=6)
    for pane in ("Earlier, aligned", "Change", "Film", "Growth", "Alignment"):
        shown = report.pixels(pane)
        assert tuple(shown[len(shown) // 2, shown.shape[1] // 5]) == MISSING_COLOUR


def test_across_contrasts_each_scan_has_its_own_window_and_no_change_is_shown(browser, tmp_path):
    later = ct_slice()
    grid = Geometry.of_array(later.shape, (2, 2))
    arrays = napari_stmorph.sitk.register(grid.image(later), grid.image(later / 1e4 + 1)).arrays
    solution = dataclasses.replace(arrays._solution, chosen={"appearance": "self-similarity"})
    found = napari_stmorph.sitk.PhysicalResult(type(arrays)(solution))
    report = opened(browser, found, tmp_path)
    assert "no meaning" in report.find(".headline").text
    assert not report.all('[data-shows="change"], .card, .list')
    earlier, later = (report.pixels(name) for name in ("Earlier, aligned", "Later"))
    assert all(60 < middle(each)[0] < 200 for each in (earlier, later, report.pixels("Film")))
    Select(report.find(".window select")).select_by_visible_text("Lung")
    assert middle(report.pixels("Later"))[0] > 220
    np.testing.assert_array_equal(report.pixels("Earlier, aligned"), earlier)


def test_a_series_shows_its_lesion_at_each_visit_and_in_its_film(browser, tmp_path):
    y, x = np.mgrid[-48:48, -48:48]
    body = (np.hypot(y, x) < 42) * (100 + 10 * np.sin(y / 4) * np.cos(x / 5))
    visits = [body + 150 * (np.hypot(y, x) < radius) for radius in (0, 8, 8)]
    series = napari_stmorph.register_series(visits, times=[0, 3, 12], spacing=(0.5, 0.5))
    write_series_report(series, tmp_path / "report.html", "abc", None, None)
    report = Shown(browser, tmp_path / "report.html")
    captions = [title.text for title in report.all(".lesion .title")]
    sizes = [float(caption.split()[2]) for caption in captions]
    assert sizes == pytest.approx([0, 16 * np.pi, 16 * np.pi], rel=0.1)
    assert [yellow(report.pixels(caption)).any() for caption in captions] == [False, True, True]
    assert not report.all(".lesion .failed")
    heights = [float(point.get_attribute("cy")) for point in report.all(".chart circle")]
    assert heights[0] > heights[1] == pytest.approx(heights[2], abs=5)
    np.testing.assert_array_equal(report.pixels("Film"), report.pixels("First scan"))
    report.find('[aria-label="Time"]').send_keys(Keys.END)
    np.testing.assert_array_equal(report.pixels("Film"), report.pixels("Last scan"))
    assert middle(report.pixels("Last scan"))[0] > middle(report.pixels("First scan"))[0] + 80
