"""What the penalty and the length scale do: a study that the paper defers."""

from pathlib import Path

import numpy as np
from films import moved_share, plain, show
from markup import save, table
from matplotlib.figure import Figure

from napari_stmorph import register
from napari_stmorph.samples import head as sample

PENALTIES = (0.01, 0.1, 1, 10, 100, 1000)
ROWS = (
    ("shifted_blob", 0.1),
    ("disc_to_flower", 0.03),
    ("disc_to_flower", 0.1),
    ("disc_to_flower", 0.2),
)


def fading_to_moving(folder: Path, quick: bool) -> str:
    """The middle frame, and the share of the squared difference that motion removes"""
    figure = Figure(figsize=(7.5, 5.4), layout="constrained")
    axes = figure.subplots(len(ROWS), len(PENALTIES))
    for row, (name, alpha) in zip(axes, ROWS, strict=True):
        for panel, penalty in zip(row, PENALTIES, strict=True):
            result = plain(name, 16 if quick else 80, penalty, alpha)
            show(panel, result.frames([0.5])[0])
            label = f"{moved_share(result):.0%}"
            panel.text(0.04, 0.04, label, color="white", transform=panel.transAxes)
        row[0].set_ylabel(f"{name.replace('_', ' ')}\nalpha = {alpha}", fontsize="small")
    for panel, penalty in zip(axes[0], PENALTIES, strict=True):
        panel.set_title(f"penalty {penalty:g}", fontsize="medium")
    return save(figure, folder / "fading-to-moving.png")


def on_a_scan(folder: Path, quick: bool) -> str:
    """Mean error of the map in pixels on the built-in MR pair: in the head / round the lesion"""
    fixed, moving, spacing = sample.mr_pair()
    truth, head = sample.true_displacement(), fixed > 0.15 * fixed.max()
    offsets = np.indices(fixed.shape) - np.reshape(sample.LESION_CENTRE, (2, 1, 1))
    near_lesion = np.linalg.norm(offsets, axis=0) < 2 * sample.LESION_RADIUS
    penalties = (None,) if quick else (None, 0.1, 1, 10, 100, 1e4)
    rows = []
    for length in (None, 40) if quick else (None, 2.5, 5, 10, 20, 40):
        rows.append([f"{length} mm" if length else "default"])
        for penalty in penalties:
            result = register(
                fixed, moving, spacing=spacing, length_scale=length, change_penalty=penalty
            )
            error = np.linalg.norm(result.displacement - truth, axis=0)
            rows[-1].append(f"{error[head].mean():.2f} / {error[near_lesion].mean():.2f}")
    header = (f"penalty {penalty:g}" if penalty else "default penalty" for penalty in penalties)
    return table(["Length scale", *header], rows)
