"""How right an answer is, by whatever truth its case holds."""

import numpy as np
from cases import warp
from scipy import ndimage

CHANGED = 0.15  # of the intensity range


def dice(first, second):
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def folds(displacement):
    gradient = np.stack([np.stack(np.gradient(part), axis=-1) for part in displacement], axis=-2)
    return np.linalg.det(gradient + np.eye(len(displacement))).min() <= 0


def figures(case, answer):
    displacement, result = answer["displacement"], answer.get("result")
    found = {"folded": folds(displacement)}
    if "truth" in case:
        errors = np.linalg.norm(displacement - case["truth"], axis=0)
        found["error_px"] = errors[case["region"]].mean()
    if "lesion" in case:
        change = result.change if result else case["fixed"] - warp(case["moving"], displacement)
        found["change_dice"] = dice(np.abs(change) > CHANGED, case["lesion"])
    if "fixed_seg" in case:
        labels = np.intersect1d(case["fixed_seg"], case["moving_seg"])
        votes = [warp((case["moving_seg"] == k).astype(float), displacement) for k in labels]
        carried = labels[np.argmax(votes, axis=0)]
        found["dice"] = np.mean([dice(carried == k, case["fixed_seg"] == k) for k in labels[1:]])
    if "fixed_lm" in case:
        points = case["fixed_lm"].T
        moves = [ndimage.map_coordinates(d, points, order=1, mode="nearest") for d in displacement]
        errors = ((points + moves).T - case["moving_lm"]) * case.get("spacing", 1)
        unit = "mm" if "spacing" in case else "px"
        found[f"landmark_{unit}"] = np.linalg.norm(errors, axis=1).mean()
    if "cine" in case and result:
        found["film_db"] = film_gain(case, result.frames)
    return {name: float(value) for name, value in found.items()}


def film_gain(case, frames):
    """The PSNR of the film against the real frames between, less that of a cross-fade.

    A heart does not contract at a steady rate, so each real frame is matched to its best time.
    """
    times = np.linspace(0, 1, 21)
    heart = ndimage.binary_dilation(case["moving_seg"] > 0, iterations=12)
    fade = np.array([(1 - time) * case["moving"] + time * case["fixed"] for time in times])

    def error(film):
        squares = (film[:, None, heart] - case["cine"][1:-1, heart]) ** 2
        return squares.mean(axis=2).min(axis=0).mean()

    return 10 * np.log10(error(fade) / error(frames(times)))
