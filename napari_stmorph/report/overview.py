"""The overview of one pair, as one picture."""

import os
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from napari_stmorph.atomic import atomic_path
from napari_stmorph.lesions.wording import describe
from napari_stmorph.physical.result import PhysicalResult
from napari_stmorph.report.browser.page import RESEARCH_ONLY
from napari_stmorph.report.browser.panes import still
from napari_stmorph.report.browser.viewer import Layers, View
from napari_stmorph.report.comparison import Comparison
from napari_stmorph.report.pictures import (
    AXIS_COLOUR,
    OUTLINE_COLOUR,
    beyond,
    colour_bar,
    picture,
    tinted,
    two_colours,
)
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import number

_LEAST_WIDTH, _CAPTION, _FOOT, _MARGIN = 400, 40, 118, 20  # in pixels
_PLAIN = str.maketrans("\N{MINUS SIGN}²", "-2")  # Pillow's own font lacks these

# A caption, a picture, and for a map the words under its colour bar and the share that stays grey.
Cell = tuple[str, Image.Image, tuple[Sequence[str], float] | None]


def write_overview(found: PhysicalResult, path: str | os.PathLike[str]) -> None:
    """Write one picture: both scans with their lesions and the film's middle, above three maps."""
    study = Study(found)
    cells = _cells(study)
    width, height = max(cells[1][1].width, _LEAST_WIDTH), cells[1][1].height + _CAPTION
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
    foot = sheet.height - _MARGIN
    if study.kept:
        line = describe(study.kept[0], study.units.for_lesions).translate(_PLAIN)
        draw.text((_MARGIN, foot - 28), line, OUTLINE_COLOUR, font, anchor="lm")
    draw.text((_MARGIN, foot), RESEARCH_ONLY, "grey", font, anchor="lm")
    with atomic_path(path) as scratch:
        sheet.save(scratch, compress_level=1)


def _cells(study: Study) -> list[Cell]:
    comparison, quiet = Comparison(study, 1), study.tuning.quiet_change
    plane, name = comparison.planes(comparison.focus)[0], comparison.pair.leading.name

    def levels(layers: Layers) -> np.ndarray:
        scale = layers[name].scale
        assert scale
        return scale.default.levels(layers[name].cut(plane))

    later = levels(comparison.later)
    change: Cell = ("Change has no meaning across contrasts", picture(0 * later, plane), None)
    if comparison.pair.comparable:
        layer = comparison.change[name]
        assert layer.scale and layer.limit
        limit = layer.limit * layer.scale.default.width
        image = picture(tinted(later, beyond(layer.cut(plane) / limit, quiet)), plane)
        words = (f"-{number(limit)} darker", "0", f"brighter +{number(limit)}")
        change = ("Change that motion does not explain", image, (words, quiet))
    aligned = picture(two_colours(levels(comparison.earlier), later), plane)
    growth = picture(tinted(later, comparison.growth[name].cut(plane)), plane)
    start = comparison.pair.to_earlier(comparison.focus.astype(np.float32)[:, None])[:, 0]
    return [
        ("Earlier (moving)", ImageOps.contain(_measured(study, 0, start), aligned.size), None),
        ("Halfway through the film", picture(levels(comparison.frame(0.5)), plane), None),
        (
            "Later (fixed)",
            ImageOps.contain(_measured(study, 1, comparison.focus), aligned.size),
            None,
        ),
        ("Aligned: earlier magenta, later green", aligned, None),
        change,
        ("Growth from earlier to later", growth, (comparison.growth_words, 0.0)),
    ]


def _measured(study: Study, scan: int, index: np.ndarray) -> Image.Image:
    """A visit's own scan, with the lesions' outlines and axes. `index` serves if there is none."""
    plane = study.planes(scan, study.focus(study.kept[0], scan) if study.kept else index)[0]
    image = still(View("", plane, study.scans[scan], regions=study.outlines[scan]))
    for outline in (lesion.outlines[scan] for lesion in study.kept):
        for axis in (outline.long_axis, outline.short_axis):
            if axis and all(map(plane.holds, axis.ends)):
                ends = [tuple(plane.locate(end)[::-1] * image.size) for end in axis.ends]
                ImageDraw.Draw(image).line(ends, AXIS_COLOUR, 2)
    return image
