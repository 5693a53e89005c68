"""Visits that already lie on each other, with lesions of known size, and no registration."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.review import Candidate, Review
from napari_stmorph.inputs.scan import Scan
from napari_stmorph.inputs.visit import Visit
from napari_stmorph.lesions.review import LesionReview
from napari_stmorph.lesions.timeline import Interval, Timeline

SLICE, VOLUME = (96, 96), (40, 48, 48)


def ball(shape, radius, offset=0):
    """`offset` is from the middle, along the last axis."""
    centre = np.array(shape) // 2 + offset * np.eye(len(shape))[-1]
    return radius > np.linalg.norm(np.indices(shape).T - centre, axis=-1).T


def middle(shape, offset=0):
    return np.array(shape) // 2 + offset * np.eye(len(shape))[-1]


def scan(lesions, seed=0, noise=2):
    """Tissue at 100, with blurred lesions."""
    grain = np.random.default_rng(seed).normal(100, noise, np.shape(lesions))
    return (grain + ndimage.gaussian_filter(np.asarray(lesions, float), 0.5)).astype(np.float32)


class Painted:
    """An interval whose findings are these masks."""

    def __init__(self, *masks):
        found = (Candidate(np.flatnonzero(mask), 9, 9) for mask in masks)
        self.review = Review(dict(enumerate(found, start=1)))

    def current(self):
        return self.review

    def detect(self, pair):
        return []


def review_of(*lesions, times=None, spacing=1.0, noise=2, findings=()):
    """Each of `lesions` is an image, or a dict of them by sequence. NaN was not scanned."""
    visits = []
    for number, given in enumerate(lesions):
        scans = {}
        for rank, (name, image) in enumerate(
            given.items() if isinstance(given, dict) else [("1", given)]
        ):
            valid = np.isfinite(image)
            values = scan(np.nan_to_num(image), 10 * number + rank, noise)
            scans[name] = Scan(values, None if valid.all() else valid)
        time = number if times is None else times[number]
        visits.append(Visit(scans, spacing * np.ones(values.ndim), time, unit="mm"))
    intervals = [
        Interval(a, b, np.copy, np.copy, dict.fromkeys(a.sequences, (1, 0)), True, False)
        for a, b in pairwise(visits)
    ]
    return LesionReview(Timeline(intervals), [Painted(*findings)] * len(intervals))


def masks(review, number=1):
    return [review.label_map(scan) == number for scan in range(len(review.times))]


def wrong_share(mask, truth):
    return np.sum(mask != truth) / max(truth.sum(), 1)
