"""Carry an outline and a landmark from an earlier scan to a later one, and measure the growth.

python examples/labels_and_points.py
"""

import SimpleITK as sitk

import napari_stmorph


def scan(radius, centre, size, spacing):
    """A soft ball. All lengths are in millimetres."""
    bell = sitk.GaussianSource(sitk.sitkFloat32, size, [radius] * 3, centre, spacing=spacing)
    return sitk.Sigmoid(bell, alpha=15, beta=150, outputMaximum=300)


earlier = scan(12.0, (30, 32, 30), size=(40, 40, 24), spacing=(1.6, 1.6, 2.6))
later = scan(13.2, (33, 31, 30), size=(32, 32, 32), spacing=(2.0, 2.0, 2.0))
outline = earlier > 150

found = napari_stmorph.sitk.register(fixed=later, moving=earlier)

overlap = sitk.LabelOverlapMeasuresImageFilter()
overlap.Execute(found.warp(outline, labels=True), later > 150)
print(f"Dice of the carried outline: {overlap.GetDiceCoefficient():.2f}")

growth = found.growth(outline)
print(f"Volume: {growth['size_before_mm3'][0]:.0f} to {growth['size_followed_mm3'][0]:.0f} mm3")
print(f"Ratio: {growth['ratio_followed'][0]:.2f} (by motion alone {growth['ratio'][0]:.2f})")

# A transform that resamples the earlier scan takes points from the later scan to the earlier one.
# So points go forward in time by the inverse, as found.warp_points(points, to="fixed") takes them.
x, y, z = found.inverse_transform.TransformPoint((30, 32, 30))
print(f"The centre is now at: {x:.1f} {y:.1f} {z:.1f}")
