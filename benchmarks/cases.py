"""The suites: pairs with a known flow, made here, and labelled pairs read from a data folder.

A case is a dict with `fixed` and `moving`, and whatever truth it has. docs/benchmarks.md describes
the keys and the layout of a data folder.
"""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage

KNOWN_FLOW = ("warp", "lesion", "shading")
GENERATED = (*KNOWN_FLOW, "volume")
LABELLED_SLICES = ("cardiac", "cine", "landmarks", "atlas", "chest")
LABELLED_VOLUMES = ("liver", "hippocampus", "brains", "abdomen", "phases")
LABELLED = (*LABELLED_SLICES, *LABELLED_VOLUMES)
FROM_DATA = (*LABELLED, "contrast")
VOLUMES = ("volume", *LABELLED_VOLUMES)
NOISE = 0.01


def warp(image, displacement, order=1):
    """Return image[x + displacement(x)]."""
    points = np.indices(displacement.shape[1:]) + displacement
    return ndimage.map_coordinates(image, points, order=order, mode="nearest")


def smooth_noise(random, shape, width):
    noise = ndimage.gaussian_filter(random.standard_normal(shape), width)
    return noise / np.abs(noise).max()


def phantom(shape, seed):
    """A head of sorts: three winding tissues and a bright rim, from 0 to 1."""
    random = np.random.default_rng(seed)
    axes = np.ix_(*(np.linspace(-1, 1, size) for size in shape))
    radius = np.sqrt(sum(axis**2 for axis in axes))
    folds = smooth_noise(random, shape, max(shape) / 64)
    folds /= folds.std()
    tissue = 0.5 + 0.18 * np.tanh(4 * (folds - 0.2)) + 0.15 * np.tanh(4 * (folds + 0.9))
    image = np.select([radius < 0.74, radius < 0.78, radius < 0.83], [tissue, 0.12, 0.95])
    return ndimage.gaussian_filter(image, 0.7)


def random_flow(random, shape, reach):
    """The displacement of a steady flow with two length scales, at most `reach` pixels long."""
    size = max(shape)
    taper = np.sqrt(np.abs(math.prod(np.ix_(*(np.sin(np.linspace(0, np.pi, n)) for n in shape)))))
    velocity = taper * np.stack(
        [
            smooth_noise(random, shape, size / 9) + 0.1 * smooth_noise(random, shape, size / 25)
            for _ in shape
        ]
    )
    step = velocity * reach / np.linalg.norm(velocity, axis=0).max() / 32
    for _ in range(5):
        step = step + np.stack([warp(component, step) for component in step])
    return step


def paint_lesion(random, image, tissue, bright):
    """Blend an irregular blob into `image`; return the image and the blob's mask."""
    radius = random.uniform(0.045, 0.075) * max(image.shape)
    depth = ndimage.distance_transform_edt(tissue)
    centre = random.choice(np.argwhere(depth > min(1.5 * radius, 0.8 * depth.max())))
    distance = np.linalg.norm(np.moveaxis(np.indices(image.shape), 0, -1) - centre, axis=-1)
    edge = distance - radius * (1 + 0.5 * smooth_noise(random, image.shape, radius / 2))
    weight = 0.5 - 0.5 * np.tanh(edge / 2)
    level = np.median(image[weight > 0.5])
    bright = level < 0.3 or (bright and level < 0.75)
    value = level + (0.4 if bright else -0.6 * level) + 0.1 * smooth_noise(random, image.shape, 3)
    return image + weight * (value - image), weight > 0.5


def known_flow_case(suite, image, seed):
    """Deform an image by a known flow, change it as `suite` says, and add noise."""
    random = np.random.default_rng(seed)
    truth = random_flow(random, image.shape, max(image.shape) * (0.065 if seed % 2 else 0.03))
    fixed = warp(image, truth, order=3)
    tissue = ndimage.binary_fill_holes(ndimage.binary_opening(fixed > 0.08))
    case = {"truth": truth.astype(np.float32), "region": tissue}
    if suite in ("lesion", "volume"):
        fixed, case["lesion"] = paint_lesion(random, fixed, tissue, bright=seed % 4 < 2)
    if suite == "shading":
        gain = 1 + 0.3 * smooth_noise(random, image.shape, max(image.shape) / 5)
        fixed = np.clip(fixed, 0, None) ** random.uniform(0.75, 1.3) * gain
    for key, clean in (("moving", image), ("fixed", fixed)):
        case[key] = (clean + NOISE * random.standard_normal(image.shape)).astype(np.float32)
    if suite == "lesion":
        ring = ndimage.binary_dilation(case["lesion"], iterations=12) & ~case["lesion"]
        case["region"] = ring & tissue
    if suite == "volume":
        case["region"] = (case["fixed"] > 0.08) & ~case["lesion"]
    return case


def contrast_case(pair, seed):
    """Two aligned contrasts of one head, of which one is moved by a known flow."""
    random = np.random.default_rng(seed)
    moving, other = (pair[key] / 255 for key in ("ab" if seed % 4 < 2 else "ba"))
    truth = random_flow(random, moving.shape, max(moving.shape) * (0.065 if seed % 2 else 0.03))
    head = ndimage.binary_fill_holes(ndimage.binary_opening(warp(pair["b"] / 255, truth) > 0.08))
    images = {"fixed": warp(other, truth, order=3), "moving": moving, "truth": truth}
    return {"region": head} | {key: image.astype(np.float32) for key, image in images.items()}


def labelled_case(path):
    case = dict(np.load(path))
    if "cine" in case:  # its pixels are square, and its figures are in pixels
        case.pop("spacing", None)
    return case


def spacing_of(case):
    return tuple(case["spacing"].tolist()) if "spacing" in case else None


def slices(data: Path | None):
    """Slices from 0 to 1: a folder's, or else matplotlib's MR slice and three phantoms."""
    if data is not None:
        return [np.load(path) / 255 for path in _files(data / "slices", "*.npy")]
    from napari_stmorph.samples.head import mr_pair

    head = ndimage.gaussian_filter(mr_pair()[1], 0.5)
    return [head / head.max(), *(phantom((256, 256), seed) for seed in range(3))]


def volumes(data: Path | None, shrink=2):
    """Volumes from 0 to 1, at 1 / `shrink` of their size: a folder's, or else a phantom."""
    if data is None:
        whole = [phantom((160, 192, 224), 0)]
    else:
        whole = [np.load(path)["image"] for path in _files(data / "volume", "*.npz")]
    whole = [volume / volume.max() for volume in whole]
    if shrink == 1:
        return whole
    return [ndimage.gaussian_filter(v, shrink / 4)[::shrink, ::shrink, ::shrink] for v in whole]


def load(suite, data: Path | None = None, seed=0):
    """Return the cases of one suite by name."""
    if suite in LABELLED:
        return {path.stem: labelled_case(path) for path in _files(data / suite, "*.npz")}
    if suite == "contrast":
        pairs = [np.load(path) for path in _files(data / suite, "*.npz") for _ in range(2)]
        return {k: contrast_case(pair, seed + 400 + k) for k, pair in enumerate(pairs)}
    seed += 100 * GENERATED.index(suite)
    if suite == "volume":
        seeded = [(image, seed + 1) for image in volumes(data)]
    else:
        images = slices(data)  # each is used twice, with a short and a long reach
        seeded = [(image, seed + k + k // len(images)) for k, image in enumerate(images * 2)]
    return {f"{suite}-{k}": known_flow_case(suite, *pair) for k, pair in enumerate(seeded)}


def _files(folder, pattern):
    if not (paths := sorted(folder.glob(pattern))):
        raise SystemExit(f"{folder} holds no {pattern} file. See docs/benchmarks.md.")
    return paths
