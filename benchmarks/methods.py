"""Our solvers and the peers, behind one signature. Each peer has one set of settings.

A method takes `fixed` and `moving`, float32 from 0 to 1, and returns a dict. Its `displacement` is
as in `Result`, and `result` is ours alone.
"""

import functools
import importlib.util
import os
import tempfile

import numpy as np

os.environ.setdefault("ANTS_RANDOM_SEED", "1")


def stmorph(fixed, moving, **options):
    import napari_stmorph

    result = napari_stmorph.register(fixed, moving, **options)
    return {"displacement": result.displacement, "result": result}


def identity(fixed, moving):
    return _answer(np.zeros((*fixed.shape, fixed.ndim)))


def demons(fixed, moving):
    """SimpleITK's diffeomorphic demons, on four levels."""
    import SimpleITK as sitk

    pair = sitk.GetImageFromArray(fixed), sitk.GetImageFromArray(moving)
    solver = sitk.DiffeomorphicDemonsRegistrationFilter()
    solver.SetNumberOfIterations(100)
    solver.SetStandardDeviations(1.5)
    solver.SetMaximumRMSError(0.0)
    solver.SetIntensityDifferenceThreshold(0.001 / 255)  # the default assumes values up to 255
    field = sitk.Image(pair[0].GetSize(), sitk.sitkVectorFloat64)
    for shrink in (8, 4, 2, 1):
        level = pair
        if shrink > 1:
            blurred = (sitk.SmoothingRecursiveGaussian(image, shrink / 2) for image in pair)
            level = [sitk.Shrink(image, [shrink] * fixed.ndim) for image in blurred]
        field = sitk.Resample(field, level[0], useNearestNeighborExtrapolator=True)
        field = solver.Execute(*level, field)
    return _answer(sitk.GetArrayFromImage(field)[..., ::-1])


def ants_syn(fixed, moving, metric="mattes", sampling=32, affine=False):
    import ants

    pair = ants.from_numpy(fixed), ants.from_numpy(moving)
    with tempfile.TemporaryDirectory() as folder:
        found = ants.registration(
            *pair,
            type_of_transform="SyNRA" if affine else "SyNOnly",
            initial_transform=None if affine else "Identity",
            syn_metric=metric,
            syn_sampling=sampling,
            reg_iterations=(100, 70, 50, 20),
            outprefix=f"{folder}/found",
        )
        composed = ants.apply_transforms(*pair, found["fwdtransforms"], compose=f"{folder}/whole")
        return _answer(ants.image_read(composed).numpy())


def dipy_syn(fixed, moving):
    from dipy.align import VerbosityLevels, imwarp, metrics

    metric = metrics.CCMetric(fixed.ndim, sigma_diff=3.0, radius=4)
    syn = imwarp.SymmetricDiffeomorphicRegistration(metric, level_iters=[100, 50, 25], inv_iter=50)
    syn.verbosity = VerbosityLevels.NONE
    return _answer(syn.optimize(fixed, moving).get_forward_field())


def elastix_bspline(fixed, moving):
    import itk

    pair = itk.image_from_array(fixed), itk.image_from_array(moving)
    parameters = itk.ParameterObject.New()
    bspline = parameters.GetDefaultParameterMap("bspline", 4, 16.0)
    bspline["MaximumNumberOfIterations"] = ["500"]
    parameters.AddParameterMap(bspline)
    _, found = itk.elastix_registration_method(
        *pair, parameter_object=parameters, log_to_console=False
    )
    with tempfile.TemporaryDirectory() as folder:
        field = itk.transformix_deformation_field(pair[1], found, output_directory=folder)
        return _answer(itk.array_from_image(field)[..., ::-1])


def _answer(field):
    return {"displacement": np.moveaxis(field, -1, 0)}


# By name: the method, and the module that it needs.
METHODS = {
    "identity": (identity, "numpy"),
    "stmorph": (stmorph, "napari_stmorph"),
    "stmorph-fem": (functools.partial(stmorph, solver="fem"), "napari_stmorph"),
    "demons": (demons, "SimpleITK"),
    "dipy": (dipy_syn, "dipy"),
    "ants": (ants_syn, "ants"),
    "ants-cc": (functools.partial(ants_syn, metric="CC", sampling=4), "ants"),
    "ants-affine": (functools.partial(ants_syn, affine=True), "ants"),
    "elastix": (elastix_bspline, "itk"),
}


def installed():
    return [name for name, (_, module) in METHODS.items() if importlib.util.find_spec(module)]
