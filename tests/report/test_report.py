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
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.film import write_film
from napari_stmorph.report.pair import write_overview, write_report

ODD_NAMES = ("<b>x", '"><script>=1+1</script>../x')
GROWTH = {
    "label": [7, 8],
    "size_before_mm3": [2000, 10],
    "size_after_mm3": [2510, np.nan],
    "ratio": [1.255, np.nan],
    "size_followed_mm3": [5000, np.nan],
    "ratio_followed": [2.5, np.nan],
}


def registered(fixed, moving, spacing=None, **options):
    grid = Geometry.of_array(fixed.shape, spacing)
    return napari_stmorph.sitk.register(grid.image(fixed), grid.image(moving), **options)


def reported(found, folder, **keywords):
    write_report(found, folder / "report.html", **keywords)
    return Page(folder / "report.html")


@pytest.fixture(scope="module")
def page(reviewed, tmp_path_factory):
    return reported(reviewed, tmp_path_factory.mktemp("report"), names=ODD_NAMES, growth=GROWTH)


def test_the_report_needs_no_other_file(page):
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert links
    assert all(link.startswith("data:image/") for link in links)


def test_names_stay_text(page):
    assert all(name in page.text for name in ODD_NAMES)
    assert (len(page.all("b")), len(page.all("script"))) == (0, 1)


def test_the_report_opens_with_a_summary_that_leaves_the_rejected_finding_out(page, reviewed):
    table = reviewed.findings().table
    total = table["size_mm3"][table["label"] != 1].sum() / 1000
    opening = page.text[: page.text.index("Earlier (moving)")]
    for words in ("2 findings", "2 new", f"{total:.3g} ml", "1 accepted, 1 unreviewed, 1 rejected"):
        assert words in opening
    assert [card["id"] for card in page.all("article")] == [f"finding-{n}" for n in (2, 3, 1)]
    assert f"{table['diameter_mm'][1]:.1f} mm" in page.text


def test_growth_leads_with_the_followed_size_and_gives_the_part_that_is_motion(page):
    assert "7\n2\n5\n+150.0%\n2.51\n+25.5%\n" in page.text
    assert "not rescanned" in page.text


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
    (earlier,), (later,) = map(page.pictures, ("Earlier, aligned · axial", "Later · axial"))
    assert np.mean(later[..., 1] - earlier[..., 1] > 50) > 0.01


def test_the_gif_passes_through_the_first_finding_that_was_not_rejected(reviewed, tmp_path):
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
    comparison = Comparison(registered(later, earlier))
    (plane,) = comparison.planes(comparison.focus)
    amount, radius = comparison.growth(plane)["amount"], plane.cut(radius)
    assert amount[radius < 9].min() > 0
    assert not amount[radius > 31].any()
    assert (radius > 31).any()


def test_warnings_are_shown_and_unknown_pixels_do_not_stop_the_pictures(tmp_path):
    fixed, moving = map(scans.array, scans.slice_pair())
    fixed[20:24, 20:24] = np.nan
    found = registered(fixed, moving)
    assert "NaN" in found.warnings[0]
    assert found.warnings[0] in reported(found, tmp_path).text


@pytest.mark.parametrize("shape", [(8, 8), (5, 600), (64,), (3, 20, 20), (20, 1, 20)])
def test_tiny_and_thin_scans_get_every_picture_and_sizes_in_pixels(shape, tmp_path):
    moving = np.sin(np.indices(shape).sum(axis=0) / 3).astype(np.float32)
    fixed, outline = moving.copy(), np.zeros(shape, int)
    outline[..., : shape[-1] // 5] = 70000  # at the border, where a close-up cannot be centred
    fixed[outline > 0] += 3
    found = PhysicalResult(napari_stmorph.register(fixed, moving))
    found.arrays.review(outlines=outline)
    text = reported(found, tmp_path).text
    assert "sizes are in pixels" in text
    assert " mm" not in text
    write_film(found, tmp_path / "film.gif", 2)
    write_overview(found, tmp_path / "overview.png")
    with Image.open(tmp_path / "overview.png") as overview:
        assert overview.width >= 1200


def test_a_scan_against_itself_says_that_nothing_was_found(tmp_path):
    scan = scans.slice_pair()[0]
    assert "No findings" in reported(napari_stmorph.sitk.register(scan, scan), tmp_path).text


def test_the_report_of_a_pair_does_not_wait_for_matplotlib(reviewed, tmp_path):
    reviewed.save(tmp_path / "result.stmorph")
    script = (
        "import sys, napari_stmorph.sitk, napari_stmorph.report.film\n"
        "from napari_stmorph.report.pair import write_report\n"
        "write_report(napari_stmorph.sitk.load('result.stmorph'), 'report.html')\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_file_that_gives_a_pixels_shape_but_no_size_is_measured_in_pixels(tmp_path):
    moving = scans.array(scans.slice_pair()[1])
    grid = Geometry.of_array(moving.shape, (1.5, 1))
    images = grid.image(moving), grid.image(moving)
    found = napari_stmorph.sitk.register(*(add_notes(image, [NO_PIXEL_SIZE]) for image in images))
    found.review(outlines=(moving > np.percentile(moving, 99)).astype(int))
    text = reported(found, tmp_path).text
    assert "Size (pixels)" in text
    assert not any(unit in text for unit in (" mm", "(mm"))
