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
