"""Pack the values of planes into a page, for draw.js to unpack and to window.

A JPEG or a PNG has 256 greys, which is too few to set a window on afterwards, and some browsers
add noise to an image's pixels when a script reads them.
"""

import base64

import numpy as np
from isal import isal_zlib
from PIL import Image

MISSING = -32768  # the code of a pixel without data


class Rasters:
    """Arrays of 16-bit codes, as differences from pixel to pixel, in one deflated stream."""

    def __init__(self) -> None:
        self._packer = isal_zlib.compressobj(1)  # as small as zlib makes it, in a quarter the time
        self._parts: list[bytes] = []
        self._length = 0

    def add(self, codes: np.ndarray) -> list[int]:
        """Store rows and columns of int16, and return their offset, rows and columns."""
        steps = codes.flatten()
        steps[1:] -= codes.ravel()[:-1]  # these wrap round, as the sums will
        folded = ((steps << 1) ^ (steps >> 15)).astype("<i2")  # small of either sign stays small
        self._parts.append(self._packer.compress(folded.view(np.uint8).reshape(-1, 2).T.tobytes()))
        offset, self._length = self._length, self._length + folded.nbytes
        return [offset, *codes.shape]

    def packed(self) -> str:
        return base64.b64encode(b"".join([*self._parts, self._packer.flush()])).decode()


def coded(values: np.ndarray, base: float, step: float, shape: tuple[int, int]) -> np.ndarray:
    """The codes of `base + step * code`, averaged down to `shape`."""
    codes = ((values - base) / step).astype(np.float32, copy=False)
    if codes.shape != shape:
        codes = np.asarray(Image.fromarray(codes).resize(shape[::-1], Image.Resampling.HAMMING))
    # Unlike maximum, fmax takes NaN to the other argument.
    return np.fmax(np.rint(codes).clip(MISSING + 1, -MISSING - 1), MISSING).astype(np.int16)
