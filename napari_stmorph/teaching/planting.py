"""Paint lesions of many sizes, looks and courses into a pair."""

import numpy as np
from scipy import ndimage

from napari_stmorph.teaching.canvas import Canvas, Random, between, smooth_noise, some_place, step

COURSES = {"new": 0.42, "resized": 0.33, "faded": 0.1, "stable": 0.15}
LUNG = (-960, -250)  # HU
MOST_SHARE = {1: 0.4, 2: 0.45, 3: 0.12}  # of the body that lesions may fill, by dimension


def plant(
    canvas: Canvas, random: Random, count: int, aligned: bool = True, elsewhere: float = 0.06
) -> None:
    """Try to add `count` lesions, apart, and a share of them `elsewhere` than in the main organ.

    If the pair is `aligned` already, a part of each change of size is put into its flow.
    """
    tissue, lung = _tissues(canvas)
    free = canvas.body & canvas.covered[0] & (canvas.marked == 0) & ~canvas.unknown
    room = MOST_SHARE[len(canvas.shape)] * canvas.body.sum() * canvas.spacing.prod()
    places = [tissue & canvas.organ, tissue]
    odds = np.array([1 - elsewhere, elsewhere])
    if lung.sum() > 0.05 * canvas.body.sum():
        places.append(lung)
        odds = np.r_[odds, 6 * lung.sum() / canvas.body.sum()]
    wanted = []
    for kind in random.choice(len(places), count, p=odds / odds.sum()):
        is_large = random.random() < (0.55 if kind == 2 else 0.35)
        cells = between(random, 5, 40) if is_large else between(random, 1.8, 7)
        wanted.append((max(cells * canvas.cell, 0.45 * canvas.spacing.max()), kind))
    for radius, kind in sorted(wanted, reverse=True):  # large ones need the room
        in_lung = kind == 2
        size = (1.7 * radius) ** len(canvas.shape)
        for _ in range(20 if size < 0.6 * room else 0):
            if (centre := some_place(random, places[kind])) is None:
                break
            core, _ = canvas.around(centre, max(0.6 * radius, 2 * canvas.cell))
            whole, _ = canvas.around(centre, radius)
            is_clear = not (canvas.planted[whole].any() or canvas.marked[whole].any())
            if is_clear and (places[kind][core] & free[core]).mean() > (0.5 if in_lung else 0.7):
                _lesion(canvas, random, centre, radius, in_lung, aligned)
                room -= size
                break


def _tissues(canvas: Canvas) -> tuple[np.ndarray, np.ndarray]:
    """What both visits show as solid tissue, and as lung."""
    low, high = canvas.scans[0].min(axis=0), canvas.scans[0].max(axis=0)
    if not canvas.hounsfield:
        return canvas.body & (low > 0.45) & (high < 1.8), np.zeros_like(canvas.body)
    return canvas.body & (low > 0) & (high < 220), canvas.body & (low > LUNG[0]) & (high < LUNG[1])


def _lesion(
    canvas: Canvas, random: Random, centre: np.ndarray, radius: float, in_lung: bool, aligned: bool
) -> None:
    ndim, cell = len(canvas.shape), canvas.cell
    box, offsets = canvas.around(centre, 1.7 * radius + 4 * cell)
    distances = _distances(canvas, random, offsets, radius)
    shape, softness = distances.shape[1:], cell * between(random, 0.4, 1.2 + 0.12 * radius / cell)
    course = random.choice(list(COURSES), p=list(COURSES.values()))
    radii = np.array([radius, radius])  # at the visit where it is less, and where it is more
    strengths = [{"new": 0, "faded": random.uniform(0.2, 0.6)}.get(course, 1), 1]
    visits = [0, 1] if random.random() < 0.5 else [1, 0]
    if course == "resized":
        radii[0] = min(radius * random.uniform(0.4, 0.85), radius - 1.2 * cell)
        strengths[0] = between(random, 0.75, 1.25)
        if aligned and canvas.organ[tuple(centre)] and radius > 3 * cell and random.random() < 0.7:
            taken = min(random.uniform(0.4, 1.2), 1) * np.log(radius / radii[0])
            radii[0] *= np.exp(taken)
            swollen = step((1.1 * radius - distances.mean(axis=0)) / (0.3 * radius + 2 * cell))
            canvas.growth[box] += (visits[1] - visits[0]) * ndim * taken * swollen

    def ball(size: float) -> np.ndarray:
        return step((size - distances) / softness).mean(axis=0)

    def texture() -> np.ndarray:
        return smooth_noise(random, shape, grain / canvas.spacing)

    grain = max(2.5 * cell, radius * between(random, 0.12, 0.6))
    look = random.choice(
        ["solid", "ring", "patchy"], p=[0.4, 0.1, 0.5] if in_lung else [0.45, 0.33, 0.22]
    )
    look = look if radius > 4 * cell else "solid"
    rim, hollow = max(1.5 * cell, radius * random.uniform(0.15, 0.5)), random.uniform(0.6, 1.5)
    roughness = random.uniform(0, 0.6 if look == "ring" else 0.35)
    kept, shared = 1 if course == "stable" else random.uniform(0.3, 1), texture()
    weights = []
    for size, strength in zip(radii, strengths, strict=True):
        pattern = kept * shared + np.sqrt(1 - kept**2) * texture()
        core = ball(size - rim * (1 + roughness * pattern)) if look == "ring" else 0
        weight = ball(size) - hollow * core
        weight *= step(pattern + 0.3) if look == "patchy" else 1 + roughness * pattern
        weights.append(np.float32(strength) * weight)

    shows = random.random(len(canvas.scans)) < 0.75
    shows[0] |= not shows.any() or random.random() < 0.6
    for k in np.flatnonzero(shows):
        scans = canvas.scans[k][(slice(None), *box)]
        contrast = _contrast(canvas, random, scans, in_lung, look, radius)
        for visit, weight in zip(visits, weights, strict=True):
            scans[visit] += contrast * weight
            canvas.painted[k, visit][box] += contrast * weight
        if not canvas.hounsfield:
            np.abs(scans, out=scans)
    if course != "stable":
        canvas.lesions += 1
        canvas.planted[box][distances.min(axis=0) < radius + softness + cell] = canvas.lesions


def _distances(
    canvas: Canvas, random: Random, offsets: list[np.ndarray], radius: float
) -> np.ndarray:
    """From the centre, bent so that a ball is a lumpy ellipsoid. A thick slice has 3 depths."""
    ndim, across = len(offsets), int(canvas.spacing.argmax())
    is_thick = canvas.spacing[across] > 2 * canvas.cell
    stretches = np.exp(random.normal(0, 0.22, ndim))
    turn = (
        np.linalg.qr(random.normal(size=(ndim, ndim)))[0]
        * stretches
        / stretches.prod() ** (1 / ndim)
    )
    start, distances = random.uniform(-0.5, 0.5, ndim) * canvas.spacing, []
    for depth in (-1 / 3, 0, 1 / 3) if is_thick else (0,):
        shift = start + depth * canvas.spacing * (np.arange(ndim) == across)
        along = (
            sum(
                np.float32(w) * (x + np.float32(s))
                for w, x, s in zip(row, offsets, shift, strict=True)
            )
            for row in turn.T
        )
        distances.append(np.sqrt(sum(x**2 for x in along)))
    lumps = smooth_noise(
        random, distances[0].shape, radius * random.uniform(0.5, 1.2) / canvas.spacing
    )
    return np.stack(distances) * np.exp(random.uniform(0, 0.2) * lumps)


def _contrast(
    canvas: Canvas, random: Random, scans: np.ndarray, in_lung: bool, look: str, radius: float
) -> np.ndarray:
    """What a lesion adds to each pixel. It stays within the tissue in which it grows."""
    mean = ndimage.uniform_filter(
        scans.mean(axis=0), np.where(canvas.spacing > 2 * canvas.cell, 1, 3)
    )
    if in_lung:
        return between(random, 0.2, 1) * (30 - mean).clip(0) * (mean > -990)
    least = np.interp(radius / canvas.cell, [4, 15], [1, 1.7])  # broad and faint is shading
    is_bright = random.random() < (0.85 if look != "solid" else 0.35 if canvas.hounsfield else 0.7)
    if canvas.hounsfield:
        bright = (
            (80, 600) if look == "patchy" else (30 * least, 130)
        )  # calcium, or an embolic agent
        size = between(random, *bright) if is_bright else -between(random, 25 * least, 110)
        return size * step((mean + 20) / 30)
    size = between(random, 0.16 * least, 1.3) if is_bright else -between(random, 0.16 * least, 0.65)
    if random.random() < 0.04:
        size = between(random, 1.3, 8)  # a tracer's hot spot
    return size * step((mean - 0.45) / 0.2) * mean.clip(0.5, 1)
