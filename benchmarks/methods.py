"""Our solvers and the peers, behind one signature. Each peer has one set of settings.

A method takes `fixed`, `moving` and their `spacing` or None, and returns a dict. Its `displacement`
is as in `Result`, and `result` is ours alone. A peer's setting for one kind of pair, such as
an affine start, is a method of its own.
"""

import functools
import importlib.util
import io
import os
import tempfile

import numpy as np
from scipy import ndimage

os.environ.setdefault("ANTS_RANDOM_SEED", "1")


def stmorph(fixed, moving, spacing, **options):
    import napari_stmorph

    result = napari_stmorph.register(fixed, moving, spacing=spacing, **options)
    return {"displacement": result.displacement, "result": result}


def identity(fixed, moving, spacing):
    return _answer(np.zeros((*fixed.shape, fixed.ndim)))


def demons(fixed, moving, spacing):
    """SimpleITK's diffeomorphic demons, on four levels."""
    import SimpleITK as sitk

    pair = _as_sitk(fixed, spacing), _as_sitk(moving, spacing)
    sizes = np.array(pair[0].GetSpacing())
    solver = sitk.DiffeomorphicDemonsRegistrationFilter()
    solver.SetNumberOfIterations(100)
    solver.SetStandardDeviations(1.5)
    solver.SetMaximumRMSError(0.0)
    solver.SetIntensityDifferenceThreshold(0.001 / 255)  # the default assumes values up to 255
    field = sitk.Image(pair[0].GetSize(), sitk.sitkVectorFloat64)
    for shrink in (8, 4, 2, 1):
        level = pair
        if shrink > 1:
            cell = shrink * sizes.min()
            factors = [max(1, round(cell / size)) for size in sizes]
            blurred = (sitk.SmoothingRecursiveGaussian(image, cell / 2) for image in pair)
            level = [sitk.Shrink(image, factors) for image in blurred]
        field = sitk.Resample(field, level[0], useNearestNeighborExtrapolator=True)
        field = solver.Execute(*level, field)
    return _answer(sitk.GetArrayFromImage(field)[..., ::-1], spacing)


def greedy(fixed, moving, spacing, metric="NCC", affine=False):
    """ITK-SNAP's engine, with its default smoothing."""
    import picsl_greedy
    import SimpleITK as sitk

    tool = picsl_greedy.Greedy2D() if fixed.ndim == 2 else picsl_greedy.Greedy3D()
    window = " " + "x".join("2" * fixed.ndim) if metric == "NCC" else ""
    common = f"-V 0 -i f m -n 100x100x50x10 -m {metric}{window}"
    given = {"f": _as_sitk(fixed, spacing), "m": _as_sitk(moving, spacing), "out": io.StringIO()}
    if affine:
        tool.execute(f"{common} -a -dof 12 -ia-identity -o pose", **given, pose=None)
    tool.execute(f"{common} {'-it pose' * affine} -o warp", **given, warp=None)
    if affine:
        tool.execute("-V 0 -rf f -rc whole -r warp pose", whole=None)
    return _answer(sitk.GetArrayFromImage(tool["whole" if affine else "warp"])[..., ::-1], spacing)


def convex_adam(fixed, moving, spacing):
    """It takes only volumes, with cubic voxels."""
    import torch
    from convexAdam.convex_adam_MIND import convex_adam_pt

    zoom = np.divide(spacing, min(spacing)) if spacing else 1
    cubic = [ndimage.zoom(_unit(image, spacing), zoom, order=1) for image in (fixed, moving)]
    field = convex_adam_pt(
        *map(torch.from_numpy, cubic), dtype=torch.float32, device=torch.device("cpu")
    )
    back = np.divide(fixed.shape, field.shape[:3])
    return _answer(
        np.stack([ndimage.zoom(field[..., k], back, order=1) for k in range(3)], -1) * back
    )


def ants_syn(fixed, moving, spacing, metric="mattes", sampling=32, affine=False):
    import ants

    pair = [ants.from_numpy(_unit(image, spacing), spacing=spacing) for image in (fixed, moving)]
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
        return _answer(ants.image_read(composed).numpy(), spacing)


def dipy_syn(fixed, moving, spacing):
    from dipy.align import VerbosityLevels, imwarp, metrics

    metric = metrics.CCMetric(fixed.ndim, sigma_diff=3.0, radius=4)
    syn = imwarp.SymmetricDiffeomorphicRegistration(metric, level_iters=[100, 50, 25], inv_iter=50)
    syn.verbosity = VerbosityLevels.NONE
    return _answer(syn.optimize(_unit(fixed, spacing), _unit(moving, spacing)).get_forward_field())


def elastix_bspline(fixed, moving, spacing):
    import itk

    pair = [itk.image_from_array(_unit(image, spacing)) for image in (fixed, moving)]
    for image in pair if spacing else ():
        image.SetSpacing(spacing[::-1])
    parameters = itk.ParameterObject.New()
    bspline = parameters.GetDefaultParameterMap("bspline", 4, 16.0)
    bspline["MaximumNumberOfIterations"] = ["500"]
    parameters.AddParameterMap(bspline)
    _, found = itk.elastix_registration_method(
        *pair, parameter_object=parameters, log_to_console=False
    )
    with tempfile.TemporaryDirectory() as folder:
        field = itk.transformix_deformation_field(pair[1], found, output_directory=folder)
        return _answer(itk.array_from_image(field)[..., ::-1], spacing)


def _unit(image, spacing):
    """Scans that come with a spacing are in the scanner's units; peers expect 0 to 1."""
    image = image.astype(np.float32)
    return image / image.max() if spacing else image


def _as_sitk(array, spacing):
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(_unit(array, spacing))
    if spacing:
        image.SetSpacing(spacing[::-1])
    return image


def _answer(field, spacing=None):
    return {"displacement": np.moveaxis(field / (spacing or 1), -1, 0)}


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
    "greedy": (greedy, "picsl_greedy"),
    "greedy-affine": (functools.partial(greedy, affine=True), "picsl_greedy"),
    "greedy-nmi": (functools.partial(greedy, metric="NMI"), "picsl_greedy"),
    "convex-adam": (convex_adam, "convexAdam"),
}
ONLY_IN = {"stmorph-fem": 2, "convex-adam": 3}  # dimensions


def installed():
    return [name for name, (_, module) in METHODS.items() if importlib.util.find_spec(module)]
