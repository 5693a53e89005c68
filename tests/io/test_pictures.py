import imagecodecs
import numpy as np
import pytest
import scans
from PIL import Image
from scans import array

from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import Scan, read_phases, read_scan
from napari_stmorph.sitk import register

LATER, EARLIER = ((array(image) / 4).astype(np.uint8) for image in scans.slice_pair())
LABELS = np.digitize(LATER, [60, 150]).astype(np.uint8)


def labels_of(picture, path):
    picture.save(path)
    return array(next(Scan(path).read(labels=True)))


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_dots_per_inch_give_the_spacing_and_those_of_a_screen_are_doubted(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    Image.fromarray(LATER).save(path, dpi=(254, 127))
    assert read_scan(path).GetSpacing() == pytest.approx((0.1, 0.2))
    assert notes(read_scan(path)) == []
    Image.fromarray(LATER).save(path, dpi=(72, 72))
    assert "72 dpi" in notes(read_scan(path))[0]


def test_pictures_of_one_shape_lie_pixel_on_pixel_if_one_has_no_size(tmp_path):
    Image.fromarray(LATER).save(tmp_path / "later.png", dpi=(300, 300))
    Image.fromarray(EARLIER).save(tmp_path / "earlier.png")
    found = register(tmp_path / "later.png", tmp_path / "earlier.png")
    assert "moving states no true pixel size" in found.warnings[0]
    assert np.median(array(found.jacobian)) == pytest.approx(1, abs=0.1)


def test_16_bit_colour_keeps_its_low_bits(tmp_path):
    values = LATER.astype(np.uint16) * 3 + 1
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.stack([values] * 3, -1)))
    np.testing.assert_array_equal(array(read_scan(tmp_path / "a.png")), values)


def test_the_labels_of_an_indexed_picture_are_its_indices(tmp_path):
    picture = Image.fromarray(LABELS)
    for palette in ([0, 0, 0, 128, 0, 0, 0, 128, 0], [0, 0, 0, 255, 255, 255, 9, 9, 9]):
        picture.putpalette(palette)
        np.testing.assert_array_equal(labels_of(picture, tmp_path / "a.png"), LABELS)


def test_a_grey_mask_that_was_packed_with_white_first_keeps_its_background(tmp_path):
    picture = Image.fromarray((LABELS == 0).astype(np.uint8))
    picture.putpalette([255, 255, 255, 0, 0, 0])
    np.testing.assert_array_equal(labels_of(picture, tmp_path / "a.png"), 255 * (LABELS > 0))


@pytest.mark.parametrize(
    ("colours", "labels"),
    [
        ([(0, 0, 0), (255, 0, 0), (0, 255, 0)], [0, 1, 2]),
        ([(255, 255, 255, 0), (255, 0, 0, 255), (0, 0, 255, 99)], [0, 1, 2]),
        ([(0, 0, 0, 0), (0, 0, 0, 255), (0, 0, 0, 255)], [0, 1, 1]),
        ([(0, 0, 0), (7, 7, 7), (3, 3, 3)], [0, 7, 3]),
    ],
)
def test_each_painted_colour_is_a_label(tmp_path, colours, labels):
    picture = Image.fromarray(np.array(colours, np.uint8)[LABELS])
    np.testing.assert_array_equal(labels_of(picture, tmp_path / "a.png"), np.take(labels, LABELS))


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(LATER).save(tmp_path / "a.jpg", exif=exif, quality=100)
    np.testing.assert_allclose(array(read_scan(tmp_path / "a.jpg")), np.rot90(LATER, -1), atol=2)


def test_the_frames_of_an_animated_png_are_phases(tmp_path):
    first, second = map(Image.fromarray, (EARLIER, LATER))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    np.testing.assert_array_equal(
        list(map(array, read_phases(tmp_path / "a.png"))), [EARLIER, LATER]
    )
