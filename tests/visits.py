"""A small patient for the commands: one slice at several visits, with two lesions of known size."""

import numpy as np
import scans

from napari_stmorph.cli.main import main

GRID = scans.grid((72, 64), (0.9, 0.9))
SPOTS = ((10, -7), (-10, 8))  # in mm from the middle
RADII = ((3.0, 0.0), (4.5, 0.0), (6.0, 3.5), (7.0, 3.5))  # of the two lesions, at each visit


def stmorph(*words):
    return main(list(map(str, words)))


def lesion(number, visit):
    points = scans.world_points(GRID) - scans.CENTRE[:2] - SPOTS[number]
    return np.linalg.norm(points, axis=-1) < RADII[visit][number]


def area(number, visit):
    return lesion(number, visit).sum() * np.prod(GRID.GetSpacing())


def scan(visit, seed=0):
    tissue = scans.array(scans.earlier(GRID))
    noise = np.random.default_rng([seed, visit]).normal(0, 5, tissue.shape)
    values = np.where(lesion(0, visit) | lesion(1, visit), 1700, tissue) + noise
    return scans.like(GRID, values.round().astype(np.float32))


def labels(visit, numbers=(1, 2)):
    return scans.like(GRID, np.uint8(numbers[0] * lesion(0, visit) + numbers[1] * lesion(1, visit)))


def write(folder, count=3, seed=0):
    """The files v0.nii.gz, v1.nii.gz and so on."""
    folder.mkdir(parents=True, exist_ok=True)
    return [scans.write(scan(k, seed), folder / f"v{k}.nii.gz") for k in range(count)]


def write_patient(folder, dates, seed=0):
    """A folder for each date, with a FLAIR and a T2."""
    for visit, day in enumerate(dates):
        (folder / day).mkdir(parents=True, exist_ok=True)
        scans.write(scan(visit, seed), folder / day / "flair.nii.gz")
        scans.write((scan(visit, seed + 1) + 100) ** 0.7, folder / day / "t2.nii.gz")
    return folder


def review(path, kind="lesions"):
    """Save a verdict into a result, and return its bytes."""
    from napari_stmorph.sitk import load

    found = load(path)
    (found.review_lesions if kind == "lesions" else found.review)({1: "accepted"})
    found.save(path)
    return path.read_bytes()


def is_kept(content, folder):
    return any(path.is_file() and path.read_bytes() == content for path in folder.rglob("*"))
