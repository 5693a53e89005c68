"""The overview of one pair, as one picture."""

import os
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_stmorph.atomic import atomic_path
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.page import RESEARCH_ONLY
from napari_stmorph.report.pictures import (
    beyond,
    colour_bar,
    outlined,
    picture,
    tinted,
    two_colours,
)
from napari_stmorph.report.words import number

_LEAST_WIDTH, _CAPTION, _FOOT, _MARGIN = 400, 40, 90, 20  # in pixels

# A caption, a picture, and for a map the words under its colour bar and the share that stays grey.
Cell = tuple[str, Image.Image, tuple[Sequence[str], float] | None]


def write_overview(found: PhysicalResult, path: str | os.PathLike[str]) -> None:
    """Write one picture: the two scans and the film's middle, above the three maps."""
    cells = _cells(Comparison(found))
    width, height = max(cells[0][1].width, _LEAST_WIDTH), cells[0][1].height + _CAPTION
    sheet = Image.new("RGB", (3 * width, 2 * height + _FOOT))
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
    for place, (caption, image, scale) in enumerate(cells):
        left, top = width * (place % 3), height * (place // 3)
        draw.text((left + width // 2, top + _CAPTION // 2), caption, font=font, anchor="mm")
        sheet.paste(image, (left + (width - image.width) // 2, top + _CAPTION))
        if scale:
            bar = colour_bar(width - 2 * _MARGIN, 14, scale[1])
            sheet.paste(bar, (left + _MARGIN, top + height + 4))
            stops = zip((_MARGIN, width // 2, width - _MARGIN), scale[0], "lmr", strict=True)
            for offset, words, side in stops:
                draw.text((left + offset, top + height + 36), words, font=font, anchor=f"{side}m")
    draw.text((_MARGIN, sheet.height - _MARGIN), RESEARCH_ONLY, "grey", font, anchor="lm")
    with atomic_path(path) as scratch:
        sheet.save(scratch, compress_level=1)


def _cells(comparison: Comparison) -> list[Cell]:
    plane, tuning = comparison.planes(comparison.focus)[0], comparison.tuning
    scans, greys = comparison.scans(plane), comparison.earlier_greys
    start, halfway = map(greys.levels, comparison.film(plane, np.array([0, 0.5])))
    earlier, later = greys.levels(scans["earlier"]), comparison.later_greys.levels(scans["later"])
    change: Cell = ("Change has no meaning across contrasts", picture(0 * later, plane), None)
    if comparison.comparable:
        limit, quiet = comparison.change_limit * greys.width, tuning.quiet_change
        amount = beyond((scans["later"] - scans["earlier"]) / limit, quiet)
        words = (f"-{number(limit)} darker", "0", f"brighter +{number(limit)}")
        image = picture(tinted(later, amount), plane)
        change = ("Change that motion does not explain", image, (words, quiet))
    marked = outlined(picture(later, plane), comparison.kept(scans["labels"]))
    growth = picture(tinted(later, comparison.growth(plane)["amount"]), plane)
    return [
        ("Earlier (moving)", picture(start, plane), None),
        ("Halfway through the film", picture(halfway, plane), None),
        ("Later (fixed), findings outlined", marked, None),
        (
            "Aligned: earlier magenta, later green",
            picture(two_colours(earlier, later), plane),
            None,
        ),
        change,
        ("Growth from earlier to later", growth, (comparison.growth_words, 0.0)),
    ]
