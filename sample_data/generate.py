"""Write the files in this folder from the package's phantoms."""

from pathlib import Path

import numpy as np
from PIL import Image

from napari_stmorph.samples.phantoms import IMAGES, SIGNALS, phantom


def generate(folder: Path) -> None:
    roles = ("fixed", "moving")
    for name in IMAGES:
        for role, image in zip(roles, phantom(name, 81), strict=True):
            grey = np.round(255 * image.clip(0, 1)).astype(np.uint8)
            Image.fromarray(grey).save(folder / f"{name}_{role}.png", optimize=True)
    columns = np.concatenate([phantom(name, 80) for name in SIGNALS]).T
    header = ",".join(f"{name}_{role}" for name in SIGNALS for role in roles)
    np.savetxt(folder / "signals.csv", columns, "%.5f", ",", header=header, comments="")


if __name__ == "__main__":
    generate(Path(__file__).parent)
