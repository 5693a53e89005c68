"""Draw report.png: the first screen of the report that `stmorph demo --volume` writes.

python docs/images/draw_report.py    # needs the test extra, and chromium and chromedriver on PATH
"""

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
    if status := main(["demo", "--volume", "-o", str(folder / "demo")]):
        sys.exit(status)
    with start_browser(folder / "profile") as browser:
        panes = Shown(browser, folder / "demo" / "report.html").find("section.reading").rect
        screen = Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("RGB")
    bottom = round(panes["y"] + panes["height"]) + 10
    screen.crop((0, 0, screen.width, bottom)).save(HERE / "report.png", optimize=True)
