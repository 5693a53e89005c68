"""Draw report.png, from `stmorph demo --patient`, and index.png, from a simulated cohort.

python docs/images/draw_report.py    # needs the test extra, and chromium and chromedriver on PATH
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from PIL import Image

from napari_stmorph.cli.main import main
from napari_stmorph.io.geometry import Geometry

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

from pages import Shown, start_browser  # noqa: E402

LATER_RADII = (13.5, 7, 12, 4.5, 16, 8, 6, 12.5)  # in pixels. Each lesion starts at 10


def write_cohort(folder: Path) -> Path:
    """Slices with a round lesion that grows or shrinks, and their manifest."""
    y, x = np.mgrid[-64:64, -64:64]
    body = (np.hypot(y, x) < 58) * (100 + 10 * np.sin(y / 4) * np.cos(x / 5))
    grid, random = Geometry.of_array(body.shape, (1.5, 1.5)), np.random.default_rng(0)
    lines = ["id,fixed,moving,arm"]
    for case, later in enumerate(LATER_RADII, start=1):
        for name, radius in (("fixed", later), ("moving", 10)):
            scan = body + 120 * (np.hypot(y + 12, x - 15) < radius) + random.normal(0, 2, y.shape)
            sitk.WriteImage(grid.image(scan), folder / f"{name}{case}.nii")
        lines.append(f"simulated-{case},fixed{case}.nii,moving{case}.nii,{'BA'[case % 2]}")
    (folder / "cohort.csv").write_text("\n".join(lines))
    return folder / "cohort.csv"


def draw(page: Shown, down_to: str, name: str) -> None:
    last, width = page.find(down_to).rect, page.run("return innerWidth")
    clip = {"x": 0, "y": 0, "width": width, "height": last["y"] + last["height"], "scale": 1}
    wanted = {"captureBeyondViewport": True, "clip": clip}
    data = page.browser.execute_cdp_cmd("Page.captureScreenshot", wanted)["data"]
    Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB").save(HERE / name, optimize=True)


if __name__ == "__main__":  # a batch's workers import this file
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for command, *given in (("demo", "--patient"), ("batch", str(write_cohort(folder)))):
            if status := main([command, *given, "-o", str(folder / command)]):
                sys.exit(status)
        with start_browser(folder / "profile") as browser:
            draw(Shown(browser, folder / "demo" / "report.html"), ".card", "report.png")
            draw(Shown(browser, folder / "batch" / "index.html"), ".cases", "index.png")
