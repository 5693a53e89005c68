import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import scans
from pages import Page
from PIL import Image

import napari_stmorph
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.io.images import NO_PIXEL_SIZE, add_notes
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.case import Case
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.document import write_report
from napari_stmorph.report.film import write_film
from napari_stmorph.report.overview import write_overview
from napari_stmorph.report.sections.measurements import remarks
from napari_stmorph.report.study import Study
from napari_stmorph.result.organ_growth import describe_organ

ODD_NAMES = ("<b>x", '"><script>=1+1</script>../x')
GROWTH = {
    "label": [7, 8, 2],
    "size_before_mm3": [2000, 10, 4444],
    "size_after_mm3": [2510, np.nan, 5555],
    "size_followed_mm3": [5000, np.nan, 6666],
}


def registered(fixed, moving, spacing=None, **options):
    grid = Geometry.of_array(fixed.shape, spacing)
    return napari_stmorph.sitk.register(grid.image(fixed), grid.image(moving), **options)


def reported(found, folder, **keywords):
    write_report(found, folder / "report.html", **keywords)
    return Page(folder / "report.html")


@pytest.fixture(scope="module")
def page(reviewed, tmp_path_factory):
    case = Case(ODD_NAMES[0], ODD_NAMES)
    return reported(reviewed, tmp_path_factory.mktemp("report"), case=case, growth=GROWTH)


def test_the_report_needs_no_other_file(page):
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert links
    assert all(link.startswith("data:image/") for link in links)


def test_names_stay_text(page, tmp_path):
    assert all(name in page.text for name in ODD_NAMES)
    assert not page.all("b")
    visit = dict.fromkeys(("</script><b>", "<!--"), scans.slice_pair()[0])
    assert not reported(napari_stmorph.sitk.register(visit, visit), tmp_path).all("b")


def test_a_report_names_its_case_and_its_days_and_links_back_to_the_batch(pair_page):
    page = Page(pair_page)
    assert "P07: 2 visits, 92 days apart" in page.text
    assert page.all("a")[0]["href"] == "../index.html"


def test_calendar_dates_appear_only_on_request(reviewed, tmp_path):
    names, warnings = ("FLR_1987-03-04.nii", "FLR_1987-06-04.nii"), ["FLR_1987-03-04.nii is odd."]
    text = reported(reviewed, tmp_path, case=Case(scans=names, warnings=warnings)).text
    assert "FLR.nii is odd." in text
    assert "1987" not in text
    text = reported(reviewed, tmp_path, case=Case("", names, ("4 March", "4 June"))).text
    assert all(words in text for words in (*names, "4 March", "4 June"))


def test_the_report_leads_with_the_lesions_and_leaves_the_rejected_one_out(page, reviewed):
    opening = page.text[: page.text.index("Window")]
    for words in ("2 lesions", "1 new", "1 enlarged", "1 accepted, 1 rejected, 1 unreviewed"):
        assert words in opening
    assert {card["id"] for card in page.all("article")} == {"lesion-2", "lesion-3"}
    table = reviewed.lesions()
    row = {name: column[table["lesion"] == 2][1] for name, column in table.items()}
    size, error = row["size"] / 1000, row["size_error"] / 1000
    axes = f"{row['long_axis']:.0f} x {row['short_axis']:.0f}"
    assert (
        f"Day 92\n{size:.3g} ± {error:.2g}\n{axes}\n+{row['percent_from_previous']:.0f}%"
        in page.text
    )
    assert f"doubles in {row['doubling_time']:.0f} days" in page.text


def test_targets_get_their_sums_as_measurements_and_not_as_a_diagnosis(page, reviewed, series_page):
    sums = reviewed.response()
    for key in ("recist", "rano"):
        assert f"Day 92\n{sums[f'{key}_sum'][1]:.3g}\n" in page.text
    assert "not a diagnosis" in page.text
    assert "New lesions, in no sum: 1 at day 92." in page.text
    assert "RECIST" not in Page(series_page).text


def test_a_lesion_is_given_no_second_size_as_a_finding_or_as_a_label(page, reviewed, tmp_path):
    evidence = page.text[page.text.index("The evidence") : page.text.index("Labelled structures")]
    assert "F2" in evidence[: evidence.index("Rejected")]
    assert " ml" not in evidence[: evidence.index("Rejected")]
    assert "Label 2 is measured as lesion 2." in page.text
    assert "6.67" not in page.text
    labels = 7 * (scans.array(reviewed.outlines(0)) == 2)
    text = reported(reviewed, tmp_path, growth=GROWTH, labels=labels).text
    assert "Label 7 is measured as lesion 2." in text


def test_each_finding_has_its_chance(series, series_page):
    (chance, *_) = series.pairs[0].findings().table["chance"]
    assert f"{min(chance, 0.99):.0%}\n" in Page(series_page).text


def test_several_findings_from_the_first_visit_to_the_last_are_named_once(series):
    study = Study(series)
    lesion = dataclasses.replace(study.lesions[0], findings=((2, 3), (0, 1), (0, 2)))
    evidence = remarks(study, lesion)[-1].text
    assert evidence == "Evidence: a change from the first visit to the last, F3 (day 120)."


def test_a_structure_has_its_size_by_motion_and_followed(page):
    assert "7\n2\n2.51\n+25.50%\n5\n+150.00%\n" in page.text
    assert "not rescanned" in page.text


def test_the_main_organ_has_its_change_by_year(page, reviewed):
    assert describe_organ(reviewed) in page.text
    assert "% a year" in page.text


def test_the_distance_is_given_under_the_papers_preset_alone(page, tmp_path):
    y, x = np.mgrid[-8:8, -8:8]
    arrays = napari_stmorph.register(
        *(np.exp(-(x * x + y * y) / s) for s in (12, 9)), preset="paper"
    )
    assert f"Distance\n{arrays.distance:.4g}\n" in reported(PhysicalResult(arrays), tmp_path).text
    assert "Distance" not in page.text


def test_the_report_gives_quality_options_and_its_limits(page):
    for words in ("Folds", "Residual", "Inverse error", "prealign", "research only"):
        assert words in page.text
    assert napari_stmorph.__version__ in page.text
    assert "in pixels" not in page.text


def test_the_report_tells_what_auto_chose_from_what_was_given(tmp_path):
    arrays = napari_stmorph.sitk.register(*scans.slice_pair(), time_steps=3).arrays
    chosen = {"length_scale": 12.345, "prealign": None, "time_steps": 3, "fine_scale": 4.0}
    found = PhysicalResult(type(arrays)(dataclasses.replace(arrays._solution, chosen=chosen)))
    text = reported(found, tmp_path).text
    for words in ("length_scale\nauto: 12.3 mm", "prealign\nauto: none", "time_steps\n3\n"):
        assert words in text
    assert "fine_scale\nauto: 4 mm" in text


def test_without_scripts_the_two_scans_still_show(page):
    (earlier,), (later,) = map(page.pictures, ("Day 0", "Day 92"))
    assert np.mean(later[..., 2] > 235) > np.mean(earlier[..., 2] > 235) + 0.005


def test_the_gif_passes_through_the_first_lesion_that_was_not_rejected(reviewed, tmp_path):
    write_film(reviewed, tmp_path / "film.gif", 3)
    with Image.open(tmp_path / "film.gif") as film:
        first = np.asarray(film.convert("L"), float)
        film.seek(2)
        rows, columns = np.nonzero(np.asarray(film.convert("L")) - first > 50)
    assert rows.mean() / first.shape[0] < 0.45  # in front
    assert columns.mean() / first.shape[1] > 0.55  # on the patient's left


def test_no_growth_is_drawn_in_the_air_but_it_is_in_a_cavity():
    radius = np.hypot(*np.mgrid[-40:40, -40:40])
    later, earlier = (np.tanh(radius - hole) - np.tanh(radius - 26) for hole in (12, 9))
    comparison = Comparison(Study(registered(later, earlier)), 1)
    (plane,) = comparison.planes(comparison.focus)
    amount, radius = comparison.growth["1"].cut(plane), plane.cut(radius)
    assert amount[radius < 9].min() > 0
    assert not amount[radius > 31].any()
    assert (radius > 31).any()


def test_warnings_are_shown_and_unknown_pixels_do_not_stop_the_pictures(tmp_path):
    fixed, moving = map(scans.array, scans.slice_pair())
    fixed[20:24, 20:24] = np.nan
    found = registered(fixed, moving)
    assert "NaN" in found.warnings[0]
    page = reported(found, tmp_path)
    assert found.warnings[0] in page.text
    assert page.all("li")[0]["data-code"] == found.warnings[0].code


@pytest.mark.parametrize("shape", [(8, 8), (5, 600), (64,), (3, 20, 20), (20, 1, 20)])
def test_tiny_and_thin_scans_get_every_picture_and_sizes_in_pixels(shape, tmp_path):
    moving = np.sin(np.indices(shape).sum(axis=0) / 3).astype(np.float32)
    fixed, outline = moving.copy(), np.zeros(shape, int)
    outline[..., : shape[-1] // 5] = 70000  # at the border, where a close-up cannot be centred
    fixed[outline > 0] += 3
    found = PhysicalResult(napari_stmorph.register(fixed, moving))
    found.arrays.review(outlines=outline)
    found.arrays.add_lesions(outline, scan=1)
    text = reported(found, tmp_path).text
    assert "sizes are in pixels" in text
    assert " mm" not in text
    write_film(found, tmp_path / "film.gif", 2)
    write_overview(found, tmp_path / "overview.png")
    with Image.open(tmp_path / "overview.png") as overview:
        assert overview.width >= 1200


def test_a_scan_against_itself_says_that_nothing_was_found(tmp_path):
    scan = scans.slice_pair()[0]
    assert (
        "No lesions were detected"
        in reported(napari_stmorph.sitk.register(scan, scan), tmp_path).text
    )


def test_the_report_of_a_pair_does_not_wait_for_matplotlib(reviewed, tmp_path):
    reviewed.save(tmp_path / "result.stmorph")
    script = (
        "import sys, napari_stmorph.sitk, napari_stmorph.report.film\n"
        "from napari_stmorph.report.document import write_report\n"
        "write_report(napari_stmorph.sitk.load('result.stmorph'), 'report.html')\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_file_that_gives_a_pixels_shape_but_no_size_is_measured_in_pixels(tmp_path):
    moving = scans.array(scans.slice_pair()[1])
    grid = Geometry.of_array(moving.shape, (1.5, 1))
    images = grid.image(moving), grid.image(moving)
    found = napari_stmorph.sitk.register(*(add_notes(image, [NO_PIXEL_SIZE]) for image in images))
    found.add_lesions((moving > np.percentile(moving, 99)).astype(int))
    text = reported(found, tmp_path).text
    assert "Size (pixels)" in text
    assert not any(unit in text for unit in (" mm", "(mm"))
