"""Draw report.png: the top of the report that `stmorph demo --patient` writes.

python docs/images/draw_report.py    # needs the test extra, and chromium and chromedriver on PATH
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

from napari_stmorph.cli.main import main

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))

from pages import Shown, start_browser  # noqa: E402

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    if status := main(["demo", "--patient", "-o", str(folder / "demo")]):
        sys.exit(status)
    with start_browser(folder / "profile") as browser:
        report = Shown(browser, folder / "demo" / "report.html")
        card, width = report.find(".card").rect, report.run("return innerWidth")
        clip = {"x": 0, "y": 0, "width": width, "height": card["y"] + card["height"], "scale": 1}
        wanted = {"captureBeyondViewport": True, "clip": clip}
        data = browser.execute_cdp_cmd("Page.captureScreenshot", wanted)["data"]
    screen = Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB")
    screen.save(HERE / "report.png", optimize=True)
