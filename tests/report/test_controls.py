"""The reports' pictures and controls, in a real browser."""

import dataclasses

import numpy as np
import pytest
import scans
from pages import Shown
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import napari_stmorph
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.document import write_report
from napari_stmorph.report.pictures import MISSING_COLOUR, ORGAN_COLOUR
from napari_stmorph.report.tuning import Tuning
from napari_stmorph.samples import head as sample

EARLIER, LATER, CHANGE = range(3)


def opened(browser, found, folder, **keywords):
    write_report(found, folder / "report.html", **keywords)
    return Shown(browser, folder / "report.html")


@pytest.fixture
def report(browser, pair_page):
    return Shown(browser, pair_page)


def press(report, *keys):
    ActionChains(report.browser).send_keys(*keys).perform()


def warmth(picture):
    return picture[..., 0] - picture[..., 2]


def orange(picture):
    return (warmth(picture) > 150) & (picture[..., 1] < 130)


def yellow(picture):
    return (warmth(picture) > 150) & (picture[..., 1] > 190)


def cyan(picture):
    return (warmth(picture) < -150) & (picture[..., 1] > 190)


def green(picture):
    return picture[..., 1] - np.maximum(picture[..., 0], picture[..., 2]) > 90


def middle(picture):
    return picture[len(picture) // 2, picture.shape[1] // 2]


def across(mask):
    return np.nonzero(mask)[1].mean() / mask.shape[1]


def test_the_summary_the_list_and_the_large_panes_fit_a_small_screen(report):
    for part in (".headline", "#lesions"):
        box = report.find(part).rect
        assert box["y"] + box["height"] < 660
    assert report.find("#lesions canvas").rect["width"] > 270


@pytest.mark.parametrize(("part", "name"), [("#lesions", ""), ("#findings", "F")])
def test_a_click_or_an_arrow_takes_each_plane_through_that_row(report, part, name):
    def side():
        return across(orange(report.pixels(part, CHANGE)))

    report.click(f'tr[data-name="{name}2"]')
    assert side() > 0.55  # on the patient's left
    report.click(f'tr[data-name="{name}3"]')
    assert side() < 0.45
    order = [row.get_attribute("data-name") for row in report.all(f"{part} tr[data-name]")]
    press(report, Keys.UP if order[0] == f"{name}2" else Keys.DOWN)
    assert side() > 0.55
    for number, plane in enumerate(("axial", "coronal", "sagittal"), start=1):
        report.click(f"{part} .plane:nth-child({number})")
        assert orange(report.pixels(part, CHANGE)).mean() > 0.005
        assert all(plane in place for place in report.texts(f"{part} .place"))


def test_tab_passes_a_list_without_changing_the_chosen_row(report):
    report.click('tr[data-name="2"]')
    before = report.pixels("#lesions", LATER)
    press(report, Keys.TAB)
    assert report.browser.switch_to.active_element.tag_name != "tr"
    report.run("arguments[0].focus()", report.find('tr[data-name="3"]'))
    np.testing.assert_array_equal(report.pixels("#lesions", LATER), before)
    press(report, Keys.ENTER)
    assert report.find(".to-card").get_attribute("hash") == "#lesion-3"


def test_rows_after_those_with_whole_planes_show_their_close_up(browser, reviewed, tmp_path):
    report = opened(browser, reviewed, tmp_path, tuning=Tuning(most_pictured=0))
    for part, name in (("#lesions", "3"), ("#findings", "F3")):
        report.click(f'tr[data-name="{name[:-1]}2"]')
        before = report.texts(f"{part} .place")
        report.click(f'tr[data-name="{name}"]')
        assert report.texts(f"{part} .place") != before
        assert orange(report.pixels(part, CHANGE)).mean() > 0.05
    assert "only a close-up" in report.find("#findings .note").text


def test_a_lesion_is_drawn_undeformed_with_its_own_outline_and_axes_at_each_visit(report, reviewed):
    earlier, later = (report.pixels("#lesion-2", pane) for pane in (EARLIER, LATER))
    widths = [
        np.ptp(np.nonzero(yellow(each)[len(each) // 2 - 9 :])[1]) for each in (earlier, later)
    ]
    masks = [scans.array(reviewed.outlines(scan)) == 2 for scan in (0, 1)]
    true = [mask.any(axis=(0, 1)).sum() for mask in masks]
    assert widths[0] / widths[1] == pytest.approx(true[0] / true[1], abs=0.04)
    assert cyan(earlier).any()
    assert cyan(later).any()
    report.click(".outlines")
    areas = [
        (report.pixels("#lesion-2", pane).min(axis=-1) > 235).sum() for pane in (EARLIER, LATER)
    ]
    assert areas[0] / areas[1] == pytest.approx((4 / 7) ** 2, abs=0.1)
    assert not yellow(report.pixels("#lesion-2", LATER)).any()


def test_only_the_chosen_outline_has_its_colour_and_a_rejected_one_shows_only_if_chosen(
    browser, tmp_path
):
    y, x = np.mgrid[-40:40, -40:40]
    body = (np.hypot(y, x) < 36) * (100 + 10 * np.sin(y / 4) * np.cos(x / 5))
    labels = sum(k * (np.hypot(y - 5 * k + 10, x - 7 * k + 14) < 3.5) for k in (1, 2, 3))
    found = PhysicalResult(napari_stmorph.register(body - 90 * (labels > 0), body))
    found.add_lesions(labels, scan=1)
    found.review_lesions({3: "rejected"})
    report = opened(browser, found, tmp_path)
    shown = report.pixels("#lesion-2", LATER)
    report.click(".outlines")
    third, drawn = shown.shape[1] // 3, (report.pixels("#lesion-2", LATER) != shown).any(axis=-1)
    report.click(".outlines")
    assert yellow(shown)[:, third:-third].any()
    assert not yellow(shown)[:, : third // 2].any()
    assert drawn[:, : third // 2].any()
    assert not drawn[:, -third // 2 :].any()
    report.click('.rejected tr[data-name="3"]')
    assert not yellow(report.pixels("#lesions", LATER)).any()


def test_the_main_organ_is_outlined_in_three_planes(report):
    for pane in range(3):
        assert (abs(report.pixels("#organ", pane) - ORGAN_COLOUR).max(axis=-1) < 9).any()


def test_a_flick_shows_the_earlier_scan_in_place_and_says_so_but_is_never_printed(report):
    for part in ("#lesions", "#lesion-2", "#findings"):
        earlier, later = (report.pixels(part, pane) for pane in (EARLIER, LATER))
        assert abs(earlier - later).max() > 50
        report.click(f"{part} .flick")
        assert abs(report.pixels(part, LATER)[:400, :400] - earlier[:400, :400]).mean() < 1
        assert report.find(f"{part} .swapped .title").text.startswith("Day 0")
        press(report, "f")
        np.testing.assert_array_equal(report.pixels(part, LATER), later)
    report.click("#findings .flick")
    report.browser.print_page()
    assert report.texts("#findings .title") == ["Day 0, aligned", "Day 92", "Change"]


def test_a_slider_passes_through_every_slice_and_leaves_its_subject_on_either_side(report):
    report.click("#findings .plane:nth-child(4)")
    for part, colour in (("#lesion-2", yellow), ("#findings", green)):
        slider, slices, marked = report.reach(f"{part} .slider input"), [], []
        for key in (Keys.HOME, *[Keys.RIGHT] * int(slider.get_attribute("max"))):
            slider.send_keys(key)
            marked.append(colour(report.pixels(part, LATER)).any())
            slices.append(int(report.texts(f"{part} .place")[LATER].split()[-1]))
        assert set(np.diff(slices)) == {1}
        assert marked == [False, False, *[True] * (len(marked) - 4), False, False]
        assert report.find(f"{part} output").text.endswith(" mm")


def test_the_window_is_set_by_numbers_by_dragging_and_by_name(report):
    report.click(".outlines")
    first = report.pixels("#lesion-2", LATER)
    for control, value in ((".level", 1600), (".width", 800)):
        report.find(control).send_keys(Keys.CONTROL, "a", Keys.NULL, str(value))
    assert middle(report.pixels("#lesion-2", LATER)) == pytest.approx([96] * 3, abs=2)
    drag = ActionChains(report.browser).drag_and_drop_by_offset
    drag(report.reach("#lesions canvas"), 200, 0).perform()
    assert middle(report.pixels("#lesion-2", LATER)) == pytest.approx([112] * 3, abs=2)
    Select(report.find(".window select")).select_by_index(0)
    np.testing.assert_array_equal(report.pixels("#lesion-2", LATER), first)


@pytest.mark.parametrize(
    ("control", "typed"), [(".width", "0"), (".width", "-"), (".level", Keys.DELETE)]
)
def test_a_window_that_cannot_be_is_refused_aloud_and_not_left_showing(report, control, typed):
    field, before = report.find(control), report.pixels("#lesions")
    value = field.get_attribute("value")
    field.send_keys(Keys.CONTROL, "a", Keys.NULL, typed)
    assert f"It stays {value}." in report.find(".refusal").text
    field.send_keys(Keys.TAB)
    assert field.get_attribute("value") == value
    np.testing.assert_array_equal(report.pixels("#lesions"), before)


def test_planes_that_are_reduced_to_fit_still_show_their_finding(browser, reviewed, tmp_path):
    def shown(tuning):
        report = opened(browser, reviewed, tmp_path, tuning=tuning)
        return report.pixels("#findings", CHANGE), report.find("#values").get_property("text")

    (whole, all_values), (reduced, fewer_values) = shown(Tuning()), shown(Tuning(pixels=5_000))
    assert len(fewer_values) < 0.6 * len(all_values)
    assert across(orange(reduced)) == pytest.approx(across(orange(whole)), abs=0.02)


def test_the_film_the_overlay_and_the_growth_of_a_slice(browser, tmp_path):
    fixed, moving, spacing = sample.mr_pair()
    found = PhysicalResult(napari_stmorph.register(fixed, moving, spacing=spacing))
    report = opened(browser, found, tmp_path)
    assert (warmth(report.pixels("#findings", CHANGE)) < -200).mean() > 0.002
    growth = warmth(report.pixels("#motion", 2))
    assert growth.min() < -50 < 50 < growth.max()
    assert abs(growth[:60, :60]).max() < 35  # air, or no data

    def colourfulness():
        return abs(np.diff(report.pixels("#motion", 1)[..., :2])).mean()

    after = colourfulness()
    report.click(".switch input")
    assert after < 0.6 * colourfulness()

    start = report.pixels("#motion")
    report.find('[aria-label="Time"]').send_keys(Keys.END)
    assert (report.pixels("#motion") - start < -50).mean() > 0.002
    report.click(".play")
    WebDriverWait(browser, 60, 0.05).until(lambda _: "way" in report.find("#motion output").text)
    report.click(".play")
    assert report.find(".play").text == "Play"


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
    report = opened(browser, PhysicalResult(napari_stmorph.register(later, earlier)), tmp_path)
    for name, low, high in (("Brain", 0, 80), ("Lung", -1350, 150), ("Bone", -500, 1300)):
        Select(report.find(".window select")).select_by_visible_text(name)
        shown = report.pixels("#findings", LATER)
        assert middle(shown)[0] == pytest.approx(255 * (30 - low) / (high - low), abs=6)
    for part in ("#findings", "#motion"):
        for pane in range(3):
            shown = report.pixels(part, pane)
            assert tuple(shown[len(shown) // 2, shown.shape[1] // 5]) == MISSING_COLOUR


def test_across_contrasts_each_scan_has_its_own_window_and_no_change_is_shown(browser, tmp_path):
    arrays = napari_stmorph.register(ct_slice(), ct_slice() / 1e4 + 1, spacing=(2, 2))
    solution = dataclasses.replace(arrays._solution, chosen={"appearance": "self-similarity"})
    report = opened(browser, PhysicalResult(type(arrays)(solution)), tmp_path)
    assert "no meaning" in report.find(".headline").text
    assert "Change" not in report.texts(".title")
    earlier, later = (report.pixels("#findings", pane) for pane in (EARLIER, LATER))
    assert all(60 < middle(each)[0] < 200 for each in (earlier, later, report.pixels("#motion")))
    Select(report.find(".window select")).select_by_visible_text("Lung")
    assert middle(report.pixels("#findings", LATER))[0] > 220
    np.testing.assert_array_equal(report.pixels("#findings", EARLIER), earlier)


def textured_disc():
    y, x = np.mgrid[-64:64, -64:64]
    return (np.hypot(y, x) < 58) * (100 + 10 * np.sin(y / 4) * np.cos(x / 5))


def test_shading_is_not_drawn_as_change(browser, tmp_path):
    shaded = textured_disc() * np.linspace(0.6, 1.4, 128)
    found = PhysicalResult(napari_stmorph.register(shaded, textured_disc()))
    report = opened(browser, found, tmp_path)
    assert (abs(found.arrays.change) > 15).mean() > 0.1
    assert (abs(warmth(report.pixels("#findings", CHANGE))) > 40).mean() < 0.01


def test_visits_on_different_scales_of_intensity_share_a_window(browser, tmp_path):
    found = PhysicalResult(napari_stmorph.register(30 * textured_disc() + 50, textured_disc()))
    found.add_lesions(np.pad(np.ones((16, 16), int), 56))
    report = opened(browser, found, tmp_path)
    greys = [np.median(report.pixels("#lesion-1", pane)) for pane in (EARLIER, LATER)]
    assert greys[0] == pytest.approx(greys[1], abs=3)
    assert 60 < greys[0] < 250


def test_a_series_shows_its_lesion_at_each_visit_and_in_its_film(browser, series_page):
    report = Shown(browser, series_page)
    assert report.texts("#lesion-1 .title") == ["Day 0", "Day 30", "Day 120"]
    assert [yellow(report.pixels("#lesion-1", k)).any() for k in range(3)] == [False, True, True]
    points = [
        [float(dot.get_attribute(f"c{k}")) for k in "xy"] for dot in report.all("#lesion-1 circle")
    ]
    (x0, y0), (x1, y1), (x2, y2) = points
    assert (x1 - x0) / (x2 - x0) == pytest.approx(30 / 120, abs=0.01)
    assert (y1 - y0) / (y2 - y0) == pytest.approx(0.6**2, abs=0.03)
    start = middle(report.pixels("#motion"))[0]
    report.find('[aria-label="Time"]').send_keys(Keys.END)
    assert middle(report.pixels("#motion"))[0] > start + 80


def test_one_key_switches_the_sequence_in_all_panes_and_keeps_the_outlines(browser, series_page):
    def grey_inside(part, pane):
        shown = report.pixels(part, pane)
        return np.percentile(
            shown[len(shown) // 2 - 20 :][:40, shown.shape[1] // 2 - 20 :][:, :40], 50
        )

    report = Shown(browser, series_page)
    before = report.pixels("#lesion-1", 2)
    assert grey_inside("#lesion-1", 2) > 200
    press(report, "q")
    after = report.pixels("#lesion-1", 2)
    assert max(grey_inside(part, 2) for part in ("#lesion-1", "#lesions")) < 60
    assert (yellow(after) & yellow(before)).sum() > 0.8 * yellow(before).sum()
    assert report.texts("#lesion-1 .place") == ["A", "B", "B"]  # the first visit lacks it
    assert [each.is_displayed() for each in report.all(".window")] == [False, True]
    report.click(".sequence")
    np.testing.assert_array_equal(report.pixels("#lesion-1", 2), before)


def test_a_plane_far_larger_than_its_picture_is_thinned_in_place(browser, tmp_path):
    later = textured_disc()
    later[20:50, 70:100] += 80
    found = PhysicalResult(napari_stmorph.register(later, textured_disc()))

    def shown(tuning):
        report = opened(browser, found, tmp_path, tuning=tuning)
        return [report.pixels("#motion", pane) for pane in range(3)], report.pixels("#findings", 1)

    (motion, whole), (small_motion, small) = shown(Tuning()), shown(Tuning(pixels=4_000))
    for one, other in zip((whole, *motion), (small, *small_motion), strict=True):
        assert 0 < abs(one - other).mean() < 20


def test_visits_stored_either_way_up_are_sliced_together_and_a_missed_one_says_so(
    browser, tmp_path
):
    flipped = np.diag([1, -1, -1])
    earlier = scans.earlier(scans.grid((30, 30, 20), (2, 2, 3)))
    later = scans.earlier(scans.grid((30, 30, 16), (2, 2, 2), flipped, shift=(0, 0, 8)))
    offsets = scans.world_points(earlier) - scans.CENTRE
    balls = [np.linalg.norm(offsets - (0, 0, z), axis=-1) < 6 for z in (9, -18)]
    found = napari_stmorph.sitk.register(later, earlier)
    found.add_lesions(balls[0] + 2 * balls[1])
    report = opened(browser, found, tmp_path)
    report.click('tr[data-name="1"]')
    report.click("#lesions .plane:nth-child(4)")
    slider = report.find("#lesions .slider input")
    for key in (Keys.RIGHT, Keys.RIGHT, Keys.RIGHT):
        slider.send_keys(key)
        slices = [int(place.split()[-1]) for place in report.texts("#lesions .place")[:2]]
        heights = [
            image.TransformIndexToPhysicalPoint((0, 0, at))[2]
            for image, at in zip((earlier, later), slices, strict=True)
        ]
        assert heights[0] == pytest.approx(heights[1], abs=3.5)
    assert "not scanned" in report.find("#lesion-2 table").text
    assert "without 1 that the first or the last visit missed" in report.find(".headline").text


def test_a_series_plots_a_labelled_structure_and_carries_it_through_the_film(
    browser, series, tmp_path
):
    labels = np.zeros((96, 96), int)
    labels[40:56, 68:80] = 5
    report = opened(browser, series, tmp_path, labels=labels, growth=series.growth(labels))
    assert len(report.all(".charts circle")) == 3
    outline = abs(report.pixels("#motion") - ORGAN_COLOUR).max(axis=-1) < 9
    assert across(outline) == pytest.approx(74 / 96, abs=0.04)
