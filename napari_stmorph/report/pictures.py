"""Draw planes of scans and maps. Pillow does it, as a matplotlib figure costs more than a solve."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from napari_stmorph.inputs.scan import PADDING_BELOW
from napari_stmorph.inputs.statistics import sparse_window
from napari_stmorph.report.planes import Plane

OUTLINE_COLOUR = (255, 214, 10)
# Both are told apart with every common kind of colour blindness.
FALLING_COLOUR, RISING_COLOUR = (30, 144, 255), (255, 110, 20)
_WINDOW_PERCENTILES = (0.5, 99.8)  # leave out hot pixels, but not small bright lesions
_ANATOMY_BRIGHTNESS = 0.6  # under a coloured map


@dataclass(frozen=True)
class Greys:
    """The values drawn black and white."""

    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Greys":
        sample = values[sparse_window(values.shape)]
        sample = sample[np.isfinite(sample)]
        if sample.size == 0:
            return cls(0.0, 1.0)
        measured = sample[sample > sample.min()]
        if measured.size and sample.min() <= PADDING_BELOW < measured.min():
            sample = measured
        low, high = np.percentile(sample, _WINDOW_PERCENTILES)
        if high <= low:
            low, high = np.nanmin(values), np.nanmax(values)
        return cls(float(low), float(high if high > low else low + 1))

    def levels(self, values: np.ndarray) -> np.ndarray:
        """From 0 to 255, as floats."""
        return np.nan_to_num((values - self.low) * (255 / (self.high - self.low))).clip(0, 255)


def picture(levels: np.ndarray, plane: Plane) -> Image.Image:
    """Rows and columns of grey or RGB levels, at the plane's true proportions."""
    image = Image.fromarray(np.rint(levels).astype(np.uint8))
    return image.resize(plane.size[::-1], Image.Resampling.BICUBIC)


def two_colours(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The earlier levels in magenta and the later in green, which add up to grey."""
    return np.stack([earlier, later, earlier], axis=-1)


def tinted(levels: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """Colour the anatomy by an amount from -1 to 1, leaving it grey at 0."""
    amount = np.nan_to_num(amount).clip(-1, 1)[..., None]
    colour = np.where(amount > 0, *np.array([RISING_COLOUR, FALLING_COLOUR], np.float32))
    return (1 - abs(amount)) * _ANATOMY_BRIGHTNESS * levels[..., None] + abs(amount) * colour


def colour_bar(width: int, height: int) -> Image.Image:
    """The colours of `tinted` from -1 to 1, over mid grey."""
    amount = np.tile(np.linspace(-1, 1, width), (height, 1))
    return Image.fromarray(tinted(np.full(amount.shape, 128), amount).astype(np.uint8))


def outlined(image: Image.Image, labels: np.ndarray) -> Image.Image:
    """Draw a line just outside each labelled region, so that the region itself stays visible."""
    regions = np.asarray(Image.fromarray(labels.astype(np.int32)).resize(image.size, 0))
    padded = np.pad(regions, 2, mode="edge")
    around = (padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:])
    colours = np.array(image.convert("RGB"))
    colours[np.maximum.reduce(around) > regions] = OUTLINE_COLOUR
    return Image.fromarray(colours)
