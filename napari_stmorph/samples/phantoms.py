"""Synthetic pairs of the kinds that Bock and Cotter show, on the unit interval or square.

The paper gives no formulas for its pairs, so these match its figures in kind only.
"""

from collections.abc import Callable

import numpy as np

Pair = tuple[np.ndarray, np.ndarray]

# Sharp shapes rise over this width: about one of the paper's cells, and the same at any size.
_EDGE_WIDTH = 0.0125


def _bump(x: np.ndarray, centre: float, spread: float) -> np.ndarray:
    """A Gaussian of period 1."""
    return np.exp(-(((x - centre + 0.5) % 1 - 0.5) ** 2) / spread)


def _blob(y: np.ndarray, x: np.ndarray, row: float, column: float, spread: float) -> np.ndarray:
    return np.exp(-((y - row) ** 2 + (x - column) ** 2) / spread)


def _inside(distance: np.ndarray) -> np.ndarray:
    """The shape whose signed distance, negative within, is given."""
    return 0.5 - 0.5 * np.tanh(2 * distance / _EDGE_WIDTH)


def _box(y: np.ndarray, x: np.ndarray, height: float, width: float) -> np.ndarray:
    return _inside(np.maximum(abs(y) - height / 2, abs(x) - width / 2))


def _flower(y: np.ndarray, x: np.ndarray, radius: float, depth: float) -> np.ndarray:
    """A disc with three lobes."""
    return _inside(np.hypot(y, x) - radius - depth * np.cos(3 * np.arctan2(x, y)))


SIGNALS: dict[str, Callable[[np.ndarray], Pair]] = {
    "transport": lambda x: (_bump(x, 0.7, 0.008), _bump(x, 0.3, 0.008)),
    "split": lambda x: (_bump(x, 0.4, 0.01), _bump(x, 0.2, 0.01) + _bump(x, 0.8, 0.01)),
    "merge": lambda x: (_bump(x, 0.2, 0.01) + _bump(x, 0.8, 0.01), _bump(x, 0.4, 0.01)),
    "squeeze": lambda x: (_bump(x, 0.4, 0.05), _bump(x, 0.8, 0.01)),
    "step": lambda x: (_inside(abs(x - 0.6) - 0.15), _inside(abs(x - 0.4) - 0.15)),
}

IMAGES: dict[str, Callable[[np.ndarray, np.ndarray], Pair]] = {
    "shifted_blob": lambda y, x: (_blob(y, x, 0.4, 0.4, 0.015), _blob(y, x, 0.6, 0.6, 0.015)),
    "merging_blobs": lambda y, x: (
        _blob(y, x, 0.5, 0.37, 0.008) + _blob(y, x, 0.5, 0.63, 0.008),
        _blob(y, x, 0.5, 0.5, 0.016),
    ),
    "shifted_square": lambda y, x: (
        _box(y - 0.5, x - 0.4, 0.3, 0.3),
        _box(y - 0.5, x - 0.6, 0.3, 0.3),
    ),
    "disc_to_flower": lambda y, x: (
        _flower(y - 0.5, x - 0.5, 0.2, 0),
        _flower(y - 0.5, x - 0.5, 0.22, 0.1),
    ),
    "bar_to_cross": lambda y, x: (
        _box(y - 0.5, x - 0.5, 0.16, 0.6),
        np.maximum(_box(y - 0.5, x - 0.5, 0.16, 0.6), _box(y - 0.5, x - 0.5, 0.6, 0.16)),
    ),
}


def phantom(name: str, size: int = 81) -> Pair:
    """Return `(fixed, moving)`, the paper's target and template, with `size` samples a side.

    Signals are periodic and do not repeat their first sample. Images include both borders.
    """
    if name in SIGNALS:
        template, target = SIGNALS[name](np.arange(size) / size)
    elif name in IMAGES:
        side = np.linspace(0, 1, size)
        template, target = IMAGES[name](side[:, None], side[None, :])
    else:
        raise ValueError(f"name must be one of {', '.join([*SIGNALS, *IMAGES])}, not {name!r}.")
    return target, template
