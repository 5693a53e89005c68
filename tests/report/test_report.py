import numpy as np
import pytest
import scans
from pages import Page
from PIL import Image

import napari_stmorph
from napari_stmorph.io.geometry import Geometry
from napari_stmorph.report.pair import write_overview, write_report
from napari_stmorph.samples import head as sample

ODD_NAMES = ("<b>x", '"><script>=1+1</script>../x')


def registered(fixed, moving, spacing=None, **options):
    grid = Geometry.of_array(fixed.shape, spacing)
    return napari_stmorph.sitk.register(grid.image(fixed), grid.image(moving), **options)


def reported(found, folder, **keywords):
    write_report(found, folder / "report.html", **keywords)
    return Page(folder / "report.html")


def colour_at(picture, row, column):
    return picture[int(row * len(picture) / 256), int(column * len(picture) / 256)]


@pytest.fixture(scope="module")
def found():
    return registered(*sample.mr_pair())


@pytest.fixture(scope="module")
def page(found, tmp_path_factory):
    growth = {"label": [7], "size_before_mm2": [200], "size_after_mm2": [251], "ratio": [1.255]}
    return reported(found, tmp_path_factory.mktemp("report"), names=ODD_NAMES, growth=growth)


def test_the_report_needs_no_other_file(page):
    links = [tag[key] for _, tag in page.tags for key in ("src", "href") if key in tag]
    assert links
    assert all(link.startswith("data:image/") for link in links)


def test_names_stay_text(page):
    assert all(name in page.text for name in ODD_NAMES)
    assert (len(page.all("b")), len(page.all("script"))) == (0, 1)


def test_the_report_gives_findings_growth_quality_options_and_its_limits(page, found):
    size = found.findings().table["size_mm2"][0]
    assert f"{size:.0f} mm² that is darker" in page.text
    for words in ("+25.5%", "Folds", "Residual", "Inverse error", "prealign", "research only"):
        assert words in page.text
    assert napari_stmorph.__version__ in page.text


def test_the_lesion_fades_in_as_the_slider_moves(page):
    frames = page.pictures("Film")
    (slider,) = (control for control in page.all("input") if control["type"] == "range")
    assert int(slider["max"]) == len(frames) - 1
    assert (
        np.diff([colour_at(frame, *sample.LESION_CENTRE)[0] for frame in frames[::5]]) < -30
    ).all()


def test_darker_and_shrinking_are_blue_and_growing_is_orange_as_on_the_colour_bars(page):
    def warmth(colour):
        return colour[0] - colour[2]

    (change,), (growth,), bar = map(page.pictures, ("Change", "Growth", "Colour bar"))
    assert warmth(bar[0][0, 0]) < 0 < warmth(bar[0][0, -1])
    assert warmth(colour_at(change, *sample.LESION_CENTRE)) < -100
    assert warmth(colour_at(growth, 112, 108)) > 50  # the temporal lobe
    assert warmth(colour_at(growth, 138, 156)) < -50  # the cerebellum
    assert abs(warmth(growth[:60].T)).max() < 10  # air


def test_the_overlay_is_greyer_after_registration_than_before(page):
    after, before = (
        abs(image[..., 0] - image[..., 1]).mean() for image in page.pictures("Alignment")
    )
    assert after < 0.6 * before


def test_a_volume_shows_three_planes_through_its_main_finding(tmp_path):
    moving = scans.earlier(scans.grid((32, 30, 20), (2, 2, 3)))
    distance = np.linalg.norm(scans.world_points(moving) - scans.CENTRE - [10, -9, 9], axis=-1)
    lesion = np.where(distance < 7, np.float32(1500), scans.array(moving))
    page = reported(napari_stmorph.sitk.register(scans.like(moving, lesion), moving), tmp_path)
    for plane in ("axial", "coronal", "sagittal"):
        (change,) = page.pictures(f"Change · {plane}")
        assert np.mean(change[..., 0] - change[..., 2] > 100) > 0.02


def test_warnings_are_shown_and_unknown_pixels_do_not_stop_the_pictures(tmp_path):
    fixed, moving = map(scans.array, scans.slice_pair())
    fixed[20:24, 20:24] = np.nan
    found = registered(fixed, moving)
    assert "NaN" in found.warnings[0]
    assert found.warnings[0] in reported(found, tmp_path).text


@pytest.mark.parametrize("shape", [(8, 8), (5, 600), (64,), (3, 20, 20)])
def test_tiny_and_thin_scans_get_a_report_and_an_overview(shape, tmp_path):
    moving = np.sin(np.indices(shape).sum(axis=0) / 3).astype(np.float32)
    fixed = moving.copy()
    fixed[..., : shape[-1] // 5] += 3  # at the border, where a close-up cannot be centred
    found = registered(fixed, moving)
    assert " px" in reported(found, tmp_path).text
    write_overview(found, tmp_path / "overview.png")
    with Image.open(tmp_path / "overview.png") as overview:
        assert overview.width >= 1200


def test_a_scan_against_itself_says_that_nothing_was_found(tmp_path):
    scan = scans.slice_pair()[0]
    assert "No findings" in reported(napari_stmorph.sitk.register(scan, scan), tmp_path).text
