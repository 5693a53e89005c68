import numpy as np
from scipy import ndimage

from napari_stmorph.samples import head as sample


def test_the_stated_motion_explains_all_of_the_sample_but_its_lesion():
    fixed, moving, _ = sample.mr_pair()
    points = np.indices(fixed.shape) + sample.true_displacement()
    change = ndimage.gaussian_filter(fixed - ndimage.map_coordinates(moving, points), 1)
    distance = np.hypot(*(np.indices(fixed.shape) - np.reshape(sample.LESION_CENTRE, (2, 1, 1))))
    assert change[distance < sample.LESION_RADIUS / 2].max() < -50
    assert abs(change[distance > 2 * sample.LESION_RADIUS]).max() < 5
    assert abs(fixed - moving)[distance > 2 * sample.LESION_RADIUS].max() > 50


def test_the_growing_lesion_is_at_both_visits_and_in_one_place():
    plain, (fixed, moving, _) = sample.mr_pair()[1], sample.growing_pair()
    points = np.indices(fixed.shape) + sample.true_displacement()
    earlier = ndimage.map_coordinates(ndimage.gaussian_filter(moving - plain, 1), points) < -40
    assert np.allclose(ndimage.center_of_mass(earlier), sample.LESION_CENTRE, atol=1)
    assert 0.2 < earlier.sum() / (np.pi * sample.LESION_RADIUS**2) < 0.7
