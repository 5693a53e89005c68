"""Read the pages and tables that a study writes."""

import base64
import csv
import io
import os
import shutil
import time
from html.parser import HTMLParser

import numpy as np
from PIL import Image


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self.text += f"{data}\n"

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def pictures(self, description):
        """As `(rows, columns, 3)` floats."""
        return [_decoded(image["src"]) for image in self.all("img") if image["alt"] == description]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def start_browser(profile):
    """Headless Chromium, driven by the programs on PATH, so that nothing is downloaded."""
    names = ("chromium", "chromium-browser", "google-chrome")
    program, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (program and driver):
        raise FileNotFoundError("chromium and chromedriver must both be on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-dev-shm-usage"]
    flags += ["disable-background-networking", "disable-component-update", "disable-sync"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium does not start as root with it
    for flag in (*flags, f"user-data-dir={profile}"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Shown:
    """A page in a browser, on a screen of some width. One under 1000 px is for fingers."""

    def __init__(self, browser, path, width=1280):
        self.browser, is_small = browser, width < 1000
        screen = {"width": width, "height": 768, "deviceScaleFactor": 1, "mobile": is_small}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_small})
        browser.get(path.resolve().as_uri())
        self.wait()

    def wait(self):
        """Until the panes are drawn, which must raise no error."""
        deadline = time.monotonic() + 60
        while True:
            drawn = self.run(
                "return !document.querySelector('canvas') || document.body.dataset.drawn == 'yes'"
            )
            assert self.browser.get_log("browser") == []
            if drawn:
                return
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def texts(self, selector):
        self.wait()
        return [element.text for element in self.all(selector)]

    def reach(self, selector):
        element = self.find(selector)
        self.run("arguments[0].scrollIntoView({block: 'center'})", element)
        return element

    def click(self, selector):
        self.reach(selector).click()

    def pixels(self, within, pane=0):
        """What a pane shows, as `(rows, columns, 3)` floats."""
        self.wait()
        return _decoded(
            self.run("return arguments[0].toDataURL()", self.all(f"{within} canvas")[pane])
        )


def _decoded(source):
    file = io.BytesIO(base64.b64decode(source.partition(",")[2]))
    return np.asarray(Image.open(file).convert("RGB"), float)
