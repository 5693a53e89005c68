import numpy as np
import pytest
from scipy import ndimage

from napari_stmorph.samples import volume


def value_at(scan, point):
    index = np.subtract(point, volume.ORIGIN)[::-1] / volume.SPACING
    return scan[tuple(np.rint(index).astype(int))]


@pytest.fixture(scope="module")
def visits():
    return volume.head_pair()[:2]


def test_the_marker_lies_on_the_patients_left_alone(visits):
    x, y, z = volume.MARKER
    assert x > 0
    assert value_at(visits[0], (x, y, z)) > 650
    for scan in visits:  # the head moves a few millimetres in between
        near = ndimage.maximum_filter(scan, 7)
        assert value_at(near, (x, y, z)) > 650 > value_at(near, (-x, y, z))


def test_each_lesion_runs_its_course(visits):
    later, earlier = (np.bincount(volume.lesion_labels(t).ravel(), minlength=5) for t in (1, 0))
    sizes = {each.course: (earlier[n], later[n]) for n, each in enumerate(volume.LESIONS, 1)}
    assert sizes["new"][0] == 0 < sizes["new"][1]
    assert sizes["resolved"][0] > 0 == sizes["resolved"][1]
    assert sizes["enlarged"][1] > 4 * sizes["enlarged"][0] > 0
    assert sizes["unchanged"][1] == pytest.approx(sizes["unchanged"][0], rel=0.25)
    bright = [value_at(visits[0], each.centre) > 650 for each in volume.LESIONS]
    assert bright == [each.radii[1] > 0 for each in volume.LESIONS]
