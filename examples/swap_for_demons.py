"""Put napari-stmorph where a SimpleITK pipeline has the demons filter.

    python examples/swap_for_demons.py [FIXED MOVING]

Without files, it makes a pair of its own.
"""

import sys

import SimpleITK as sitk

import napari_stmorph


def demons(fixed, moving):
    """The step as it was. It needs both images on one grid and one intensity scale."""
    method = sitk.FastSymmetricForcesDemonsRegistrationFilter()
    method.SetNumberOfIterations(50)
    method.SetStandardDeviations(1.5)
    moving = sitk.HistogramMatching(sitk.Resample(moving, fixed), fixed)
    return sitk.DisplacementFieldTransform(method.Execute(fixed, moving))


def metamorphosis(fixed, moving):
    """The step that replaces it."""
    return napari_stmorph.sitk.register(fixed, moving).transform


def no_registration(fixed, moving):
    return sitk.Transform(fixed.GetDimension(), sitk.sitkIdentity)


def blob(sigma, mean):
    return sitk.GaussianSource(sitk.sitkFloat32, (96, 96), sigma, mean, spacing=(0.8, 0.8))


if len(sys.argv) == 3:
    fixed, moving = (sitk.ReadImage(path, sitk.sitkFloat32) for path in sys.argv[1:])
else:
    fixed, moving = blob((11, 8), (40, 38)), blob((9, 9), (37, 39))

for step in (no_registration, demons, metamorphosis):
    warped = sitk.Resample(moving, fixed, step(fixed, moving))
    difference = sitk.GetArrayFromImage(sitk.SquaredDifference(fixed, warped)).mean()
    print(f"{step.__name__}: mean squared difference {difference:.3g}")
