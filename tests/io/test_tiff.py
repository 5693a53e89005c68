import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from PIL import Image
from scans import array

from napari_stmorph.io.images import notes
from napari_stmorph.io.reader import Scan, list_series, read_phases, read_scan

STACK = np.random.default_rng(0).integers(0, 120, (5, 24, 40))
BYTES = STACK.astype(np.uint8)


@pytest.fixture
def write(tmp_path):
    def write(values, name="a.tif", **options):
        tifffile.imwrite(tmp_path / name, values, **options)
        return tmp_path / name

    return write


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u2", "i2", "u4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [
        {"tile": (16, 16)},
        {"byteorder": ">", "rowsperstrip": 5},
        {"bigtiff": True, "compression": "zlib"},
        {"compression": "lzw"},
    ],
    ids=str,
)
def test_every_type_and_layout_keeps_its_values(write, dtype, layout):
    values = (STACK * (271 if np.dtype(dtype).itemsize > 1 else 1)).astype(dtype)
    np.testing.assert_array_equal(array(read_scan(write(values, **layout))), values)


@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_a_stack_in_16_bit_colour_gives_its_luminance(write, planes):
    colour = np.stack([STACK * 500, STACK * 0, STACK], -1).astype(np.uint16)
    stored = np.moveaxis(colour, -1, 1) if planes == "separate" else colour
    image = read_scan(write(stored, photometric="rgb", planarconfig=planes))
    np.testing.assert_allclose(array(image), colour @ (0.2125, 0.7154, 0.0721), rtol=1e-5)


def test_samples_that_are_no_colour_are_phases(write):
    values = np.moveaxis(BYTES[:3], 0, -1)
    path = write(values, photometric="minisblack", planarconfig="contig", extrasamples=(0, 0))
    np.testing.assert_array_equal([array(phase) for phase in read_phases(path)], BYTES[:3])


@pytest.mark.parametrize(
    ("kind", "axes"), [("imagej", "TZCYX"), ("ome", "CZTYX"), ("ome", "ZTCYX"), ("shaped", "CTZYX")]
)
def test_times_and_channels_are_phases_with_time_slowest(write, kind, axes):
    values = np.arange(2 * 3 * 5 * 6 * 7, dtype=np.uint16).reshape(2, 3, 5, 6, 7)
    stored = values.transpose(["TCZYX".index(axis) for axis in axes])
    path = write(stored, **{kind: True}, photometric="minisblack", metadata={"axes": axes})
    phases = [array(phase) for phase in read_phases(path)]
    np.testing.assert_array_equal(phases, values.reshape(6, 5, 6, 7))


@pytest.mark.parametrize(
    ("unit", "length"),
    [("\\u00B5m", 1e-3), ("microns", 1e-3), ("nm", 1e-6), ("inch", 25.4), ("meter", 1e3)],
)
def test_imagej_units_become_millimetres(write, unit, length):
    stated = {"axes": "ZYX", "unit": unit, "spacing": 3, "xorigin": 4}
    image = read_scan(write(BYTES, imagej=True, resolution=(2, 4), metadata=stated))
    assert image.GetSpacing() == pytest.approx(np.multiply((0.5, 0.25, 3), length))
    assert image.GetOrigin() == pytest.approx((-2 * length, 0, 0))


def test_each_axis_may_have_its_own_unit(write):
    imagej = {"axes": "ZYX", "unit": "um", "zunit": "mm", "spacing": 3}
    ome = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1000, "PhysicalSizeYUnit": "nm"}
    ome |= {"PhysicalSizeZ": 0.3, "PhysicalSizeZUnit": "cm"}
    for path in write(BYTES, imagej=True, metadata=imagej), write(BYTES, "a.ome.tif", metadata=ome):
        assert read_scan(path).GetSpacing() == pytest.approx((1e-3, 1e-3, 3))


def test_a_spacing_that_had_to_be_assumed_is_noted(write):
    flat = read_scan(write(BYTES, resolution=(20, 20), resolutionunit="CENTIMETER"))
    assert flat.GetSpacing() == (0.5, 0.5, 1)
    assert "no distance between slices" in notes(flat)[0]
    shape_only = read_scan(write(BYTES, imagej=True, metadata={"axes": "ZYX", "spacing": 4}))
    assert shape_only.GetSpacing() == (1, 1, 4)
    assert "in pixels" in notes(shape_only)[0]


@pytest.mark.parametrize(
    ("stated", "curve"),
    [
        ({"cf": 0, "c0": -32768, "c1": 1}, lambda x: x - 32768),
        ({"cf": 0, "c0": 3, "c1": 0.25}, lambda x: 3 + x / 4),
        ({"cf": 1, "c0": 1, "c1": 2, "c2": 3}, lambda x: 1 + 2 * x + 3 * x**2),
        ({"cf": 4, "c0": 2, "c1": 0.01}, lambda x: 2 * np.exp(x / 100)),
    ],
)
def test_an_imagej_calibration_gives_the_true_values(write, stated, curve):
    path = write(STACK[0].astype(np.uint16), imagej=True, metadata=stated)
    np.testing.assert_allclose(array(read_scan(path)), curve(STACK[0]), rtol=1e-6)


def test_a_palette_is_only_for_display_in_imagej_and_for_labels(write):
    green = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    np.testing.assert_array_equal(
        array(read_scan(write(BYTES[0], imagej=True, colormap=green))), BYTES[0]
    )
    plain = write(BYTES[0], colormap=green)
    np.testing.assert_allclose(array(read_scan(plain)), STACK[0] * 257 * 0.7154, rtol=1e-5)
    np.testing.assert_array_equal(array(next(Scan(plain).read(labels=True))), BYTES[0])


def test_white_at_zero_is_inverted(write):
    image = read_scan(write(BYTES[0], photometric="miniswhite"))
    np.testing.assert_array_equal(array(image), 255 - BYTES[0])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_tiff_is_shown_as_pillow_shows_it(write, orientation):
    path = write(BYTES[0], compression="zlib", extratags=[(274, "H", 1, orientation)])
    with Image.open(path) as picture:
        np.testing.assert_array_equal(array(read_scan(path)), np.asarray(picture))


def test_appended_pages_are_a_stack_and_a_thumbnail_is_no_series(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in BYTES:
            file.write(page)
        file.write(BYTES[0, ::4, ::4], subfiletype=1)
    np.testing.assert_array_equal(array(read_scan(tmp_path / "a.tif")), BYTES)


def test_the_images_of_an_ome_tiff_are_series_with_their_own_spacing(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for size, page in zip((100, 200), BYTES, strict=False):
            file.write(page, metadata={"PhysicalSizeX": size, "PhysicalSizeY": size})
    assert len(list_series(tmp_path / "a.ome.tif")) == 2
    assert read_scan(tmp_path / "a.ome.tif", series=1).GetSpacing() == (0.2, 0.2)


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"compression": "zlib", "metadata": None}]
)
@pytest.mark.parametrize("share", [0.3, 0.7, 0.95])
def test_a_stack_that_is_cut_short_never_reads_as_fewer_slices(write, options, share):
    path = write(BYTES, **options)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        read_scan(path)


def test_a_tiff_from_itk_keeps_its_spacing(tmp_path):
    image = sitk.GetImageFromArray(BYTES[0])
    image.SetSpacing((0.3, 1.7))
    sitk.WriteImage(image, tmp_path / "a.tif")
    assert read_scan(tmp_path / "a.tif").GetSpacing() == pytest.approx((0.3, 1.7))
