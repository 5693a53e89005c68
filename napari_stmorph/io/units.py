"""Lengths in millimetres and true values, from the units and scales that files state."""

import re
import unicodedata

import numpy as np
from numpy.typing import ArrayLike

MILLIMETRES_PER_INCH = 25.4
_PREFIXES = {
    **dict.fromkeys(("p", "pico"), 1e-9),
    **dict.fromkeys(("n", "nano"), 1e-6),
    **dict.fromkeys(("u", "\N{GREEK SMALL LETTER MU}", "micro"), 1e-3),
    **dict.fromkeys(("m", "milli"), 1.0),
    **dict.fromkeys(("c", "centi"), 10.0),
    **dict.fromkeys(("d", "deci"), 100.0),
    "": 1000.0,
}
_OTHER_UNITS = {
    "micron": 1e-3,
    **dict.fromkeys(("å", "angstrom", "ångström"), 1e-7),
    **dict.fromkeys(("in", "inch", "inche"), MILLIMETRES_PER_INCH),
}


def millimetres(unit: object) -> float | None:
    """The length of a unit such as "cm" or "microns", or None if it is no length that we know."""
    # ImageJ writes the micro sign as an escape.
    word = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit))
    word = unicodedata.normalize("NFKC", word).strip(' "').lower()
    word = word.removesuffix("s") if len(word) > 3 else word
    metric = re.fullmatch(r"(.*?)(m|meter|metre)", word)
    return _OTHER_UNITS.get(word) or (_PREFIXES.get(metric[1]) if metric else None)


def rescaled(stored: np.ndarray, slope: ArrayLike, intercept: ArrayLike) -> np.ndarray:
    """`stored * slope + intercept`, in the narrowest type that holds it. `stored` is used up.

    `slope` and `intercept` are numbers, or one for each index of the first axis. A CT in
    Hounsfield units stays in its 16 bits, and in the same memory.
    """
    along_first = (-1,) + (1,) * (stored.ndim - 1)
    slopes, intercepts = (np.asarray(x, float).reshape(along_first) for x in (slope, intercept))
    if (slopes == 1).all() and not intercepts.any():
        return stored
    factors = np.append(slopes, intercepts)
    if stored.dtype.kind in "iu" and (factors == factors.round()).all():
        ends = np.multiply.outer([float(stored.min()), float(stored.max())], slopes) + intercepts
        for whole in (stored.dtype, np.dtype("i2"), np.dtype("u2"), np.dtype("i4")):
            limits = np.iinfo(whole)
            fits = limits.min <= ends.min() and ends.max() <= limits.max
            if fits and whole.itemsize >= stored.itemsize and np.abs(factors).max() < 2**31:
                # Steps on the way may wrap round, but the ends fit, so they wrap back.
                same_width = whole.itemsize == stored.itemsize and stored.dtype.isnative
                values = stored.view(whole) if same_width else stored.astype(whole)
                values *= slopes.astype(np.int64).astype(whole)
                values += intercepts.astype(np.int64).astype(whole)
                return values
    values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        values *= slopes
        values += intercepts
    return values
