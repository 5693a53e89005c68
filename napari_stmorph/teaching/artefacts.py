"""Differences that are no lesion, and other looks for the same anatomy."""

import numpy as np
from scipy import ndimage

from napari_stmorph.teaching.canvas import Canvas, Random, between, smooth_noise, some_place, step


def vary(canvas: Canvas, random: Random) -> None:
    """Give both visits another contrast, coil and noise, and sometimes strip them to the organ."""
    side = (canvas.spacing * canvas.shape).max() / canvas.spacing
    cells = canvas.cell / canvas.spacing
    near = ndimage.uniform_filter(canvas.organ.astype(np.float32), np.ceil(8 * cells).astype(int))
    for scans in canvas.scans:
        if not canvas.hounsfield:
            tones = np.array([0, 0.2, 0.5, 0.8, 1, 1.2, 1.6, 3, 99])
            shifts = random.normal(0, random.uniform(0, 0.13), len(tones)) * tones.clip(0, 1.5)
            scans[...] = np.interp(scans, tones, np.maximum.accumulate(tones + shifts))
            scans *= np.exp(random.uniform(0, 0.25) * smooth_noise(random, canvas.shape, side))
            if random.random() < 0.4:  # fat that is not suppressed, or an agent in the scalp
                scans *= 1 + random.uniform(0.5, 1.5) * step((0.1 - near) / 0.1)
        if random.random() < 0.3:
            noise = between(random, 0.01, 0.05) * (300 if canvas.hounsfield else canvas.body)
            scans += noise * random.standard_normal(scans.shape, np.float32)
    if (
        not canvas.hounsfield
        and len(canvas.shape) > 1
        and canvas.organ.any()
        and random.random() < 0.25
    ):
        for visit in 0, 1:  # each visit is stripped a little differently
            inside = near > 0.25 + 0.08 * smooth_noise(random, canvas.shape, 10 * cells).clip(-2, 2)
            canvas.scans[:, visit] *= inside
            canvas.body &= inside


def as_magnetic(canvas: Canvas, random: Random) -> None:
    """Recolour a CT as an MR, so that real bowel and breathing are seen in that modality too."""
    units = [-900, -200, -100, -30, 40, 110, 200, 300, 600]
    fat, muscle, vessel = (
        between(random, 0.2, 2.2),
        random.uniform(0.4, 0.9),
        between(random, 0.5, 2.5),
    )
    tones = [0, fat, fat, (fat + muscle) / 2, muscle, 1, vessel, vessel, 0.3 * vessel]
    canvas.scans[...] = np.interp(canvas.scans, units, tones)
    canvas.hounsfield = False


def misalign(canvas: Canvas, random: Random) -> None:
    """What a poorer protocol and registration leave: thick slices that do not match, and strain."""
    across = int(canvas.spacing.argmax())
    if len(canvas.shape) == 3 and random.random() < 0.6:
        # Each visit's slices lie elsewhere, by an amount that varies where the head has turned.
        shift = random.uniform(0.2, 0.7) * smooth_noise(
            random, canvas.shape, np.divide(canvas.shape, 2)
        )
        scans, shift = canvas.scans[:, random.integers(2)], shift.clip(-1, 1)
        moves = [ndimage.correlate1d(scans, taps, 1 + across) for taps in ([1, -1, 0], [0, -1, 1])]
        scans += moves[0] * shift.clip(0) - moves[1] * shift.clip(None, 0)
    if random.random() < 0.5:
        strain(canvas, random)


def strain(canvas: Canvas, random: Random) -> None:
    """Ordinary tissue swells and shrinks too, over broad regions and more gently in small ones."""
    for width, most in (between(random, 5, 15), 0.12), (between(random, 15, 40), 0.3):
        widths = np.maximum(canvas.cell * width / canvas.spacing, 1)
        canvas.growth += random.uniform(0, most) * smooth_noise(random, canvas.shape, widths)


def disturb(canvas: Canvas, random: Random) -> None:
    """Add some of the artefacts that the modality has."""
    if len(canvas.shape) == 1:
        return
    many = len(canvas.shape) ** 2 // 3
    for scans in canvas.scans:
        kinds = (_vessel, _bowel) if canvas.hounsfield else (_vessel, _ghosts, _flow, _bowel)
        for kind in kinds:
            for _ in range(random.integers(2 * many + 1) * (random.random() < 0.5)):
                kind(canvas, random, scans[:: random.choice([-1, 1])])
        if not canvas.hounsfield and random.random() < 0.5:  # shading too local to be removed
            widths = canvas.cell * between(random, 12, 40) / canvas.spacing
            scans[random.integers(2)] *= 1 + between(random, 0.02, 0.07) * smooth_noise(
                random, canvas.shape, widths
            )
        if random.random() < 0.35:
            (_phase if canvas.hounsfield else _enhancement)(
                canvas, random, scans[random.integers(2)]
            )


def _ghosts(canvas: Canvas, random: Random, scans: np.ndarray) -> None:
    """Pulsation repeats a vessel along the phase-encoding axis, bright and dark in turn."""
    if (centre := some_place(random, canvas.body)) is None:
        return
    along = random.choice(
        np.argsort(canvas.spacing, kind="stable")[: 2 + (np.ptp(canvas.spacing) == 0)]
    )
    width = canvas.cell * between(random, 2, 12)
    box, offsets = canvas.around(centre, 2.5 * width)
    band = np.exp(-sum((x / width) ** 2 for k, x in enumerate(offsets) if k != along))
    box = (*box[:along], slice(None), *box[along + 1 :])
    widths = np.full(len(box), width * random.uniform(0.4, 1.5))
    widths[along] = canvas.cell * between(random, 2, 6)
    ripple = smooth_noise(random, canvas.body[box].shape, np.maximum(widths / canvas.spacing, 1))
    scans[0][box] = np.abs(
        scans[0][box] + between(random, 0.06, 0.25) * band * ripple * canvas.body[box]
    )


def _flow(canvas: Canvas, random: Random, scans: np.ndarray) -> None:
    """Fluid that flows is bright at one visit and dark at the other."""
    if (centre := some_place(random, canvas.body & (scans[0] < 0.35))) is None:
        return
    radius = canvas.cell * between(random, 3, 10)
    box, offsets = canvas.around(centre, 2 * radius)
    blob = np.exp(-sum((x / radius) ** 2 for x in offsets))
    scans[0][box] += (
        random.uniform(0.4, 1.3) * blob * step((0.45 - scans[0][box]) / 0.2) * canvas.body[box]
    )


def _vessel(canvas: Canvas, random: Random, scans: np.ndarray) -> None:
    """A winding tube that enhances more at one visit."""
    if (centre := some_place(random, canvas.body)) is None:
        return
    radius, ndim = canvas.cell * between(random, 0.7, 2.2), len(canvas.shape)
    length = radius * random.uniform(8, 16)
    box, offsets = canvas.around(centre, length)
    turn = np.linalg.qr(random.normal(size=(ndim, ndim)))[0].astype(np.float32)
    along, *across = (sum(w * x for w, x in zip(row, offsets, strict=True)) for row in turn)
    away = sum((x - random.normal(0, 0.4) * along**2 / length) ** 2 for x in across)
    tube = np.exp(-away / radius**2 - (along / length) ** 4) * canvas.body[box]
    tube *= between(random, 0.2, 1) * (250 if canvas.hounsfield else 1)
    scans[0][box] += tube
    scans[1][box] += random.uniform(0, 0.7) * tube


def _enhancement(canvas: Canvas, random: Random, scan: np.ndarray) -> None:
    """The scan's own thin, bright structures, which are mostly vessels, brighten in places."""
    cells = canvas.cell / canvas.spacing
    ridges = scan - np.maximum(ndimage.uniform_filter(scan, np.ceil(7 * cells).astype(int)), 1)
    scan += (ridges - 0.1).clip(0) * (0.6 * smooth_noise(random, canvas.shape, 20 * cells)).clip(
        -0.8
    )


def _phase(canvas: Canvas, random: Random, scan: np.ndarray) -> None:
    """Another phase of contrast: whatever is enhanced gains or loses, organ by organ."""
    cells = canvas.cell / canvas.spacing
    blurred = ndimage.uniform_filter(scan, np.ceil(2 * cells).astype(int))
    organs, vessels = random.choice([-1, 1], 2) * random.uniform([0.4, 0.4], [0.9, 1])
    gains = np.interp(
        blurred, [50, 120, 200, 350, 600], [0, 60 * organs, 150 * vessels, 200 * vessels, 0]
    )
    scan += gains * (1 + 0.3 * smooth_noise(random, canvas.shape, 30 * cells))


def _bowel(canvas: Canvas, random: Random, scans: np.ndarray) -> None:
    """Loops beside the main organ hold gas, fluid or an agent, and others at the next visit."""
    is_soft = (np.abs(scans[0]) < 130) if canvas.hounsfield else True
    if (centre := some_place(random, canvas.body & ~canvas.organ & is_soft)) is None:
        return
    radius = canvas.cell * between(random, 6, 18)
    box, offsets = canvas.around(centre, 1.3 * radius)
    region = step((radius - np.sqrt(sum(x**2 for x in offsets))) / canvas.cell)
    region *= canvas.body[box] & ~canvas.organ[box]
    contents = (-1000, 20, 300) if canvas.hounsfield else (0.05, 0.6, 1.6)
    for scan in scans:
        field = smooth_noise(random, region.shape, np.maximum(0.5 * radius / canvas.spacing, 1))
        filling = np.interp(field, [-0.7, -0.5, 0.6, 0.9], np.take(contents, [0, 1, 1, 2]))
        scan[box] += region * (filling - scan[box])
