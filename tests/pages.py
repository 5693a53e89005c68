"""Read the pages and tables that a study writes."""

import base64
import csv
import io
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
        sources = [image["src"] for image in self.all("img") if image["alt"] == description]
        files = (io.BytesIO(base64.b64decode(source.partition(",")[2])) for source in sources)
        return [np.asarray(Image.open(file).convert("RGB"), float) for file in files]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
