"""Draw planes of scans and maps. Pillow does it, as a matplotlib figure costs more than a solve."""

import numpy as np
from PIL import Image

from napari_stmorph.report.planes import Plane
from napari_stmorph.report.tuning import TUNING, Tuning

OUTLINE_COLOUR = (255, 214, 10)  # of a lesion
AXIS_COLOUR = (70, 235, 255)
FINDING_COLOUR = (120, 255, 130)
ORGAN_COLOUR = (255, 130, 230)
MISSING_COLOUR = (18, 28, 48)  # black would pass for air, or for tissue that was removed
# Both are told apart with every common kind of colour blindness.
FALLING_COLOUR, RISING_COLOUR = (30, 144, 255), (255, 110, 20)


def picture(levels: np.ndarray, plane: Plane) -> Image.Image:
    """Rows and columns of grey or RGB levels, at the plane's true proportions."""
    image = Image.fromarray(np.rint(levels).astype(np.uint8))
    return image.resize(plane.size[::-1], Image.Resampling.BICUBIC)


def two_colours(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The earlier levels in magenta and the later in green, which add up to grey."""
    return np.stack([earlier, later, earlier], axis=-1)


def tinted(levels: np.ndarray, amount: np.ndarray, tuning: Tuning = TUNING) -> np.ndarray:
    """Colour the anatomy by an amount from -1 to 1, leaving it grey at 0."""
    amount = np.nan_to_num(amount).clip(-1, 1)[..., None]
    colour = np.where(amount > 0, *np.array([RISING_COLOUR, FALLING_COLOUR], np.float32))
    anatomy = tuning.anatomy_brightness * levels[..., None]
    return (1 - abs(amount)) * anatomy + abs(amount) * colour


def beyond(amount: np.ndarray, quiet: float) -> np.ndarray:
    """An amount from -1 to 1, with all that is smaller than `quiet` taken to 0."""
    return np.sign(amount) * (abs(amount) - quiet).clip(0) / (1 - quiet)


def colour_bar(width: int, height: int, quiet: float = 0.0) -> Image.Image:
    """The colours of `tinted` from -1 to 1, over mid grey."""
    amount = np.tile(beyond(np.linspace(-1, 1, width), quiet), (height, 1))
    return Image.fromarray(tinted(np.full(amount.shape, 128), amount).astype(np.uint8))


def outlined(image: Image.Image, labels: np.ndarray) -> Image.Image:
    """Draw a line just outside each labelled region, so that the region itself stays visible."""
    regions = np.asarray(Image.fromarray(labels.astype(np.int32)).resize(image.size, 0))
    padded = np.pad(regions, 2, mode="edge")
    around = (padded[:-4, 2:-2], padded[4:, 2:-2], padded[2:-2, :-4], padded[2:-2, 4:])
    colours = np.array(image.convert("RGB"))
    colours[np.maximum.reduce(around) > regions] = OUTLINE_COLOUR
    return Image.fromarray(colours)
