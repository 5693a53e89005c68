"""The learned model that gives each proposal its chance of being real: a sum of decision trees.

A model is a NumPy archive of numbers and text, so opening one runs no code.
"""

import functools
import hashlib
import os
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_stmorph.kernels.trees import find_leaves

SHIPPED = Path(__file__).with_name("judge.npz")
LARGEST = 1 << 26  # bytes, unpacked
SUPPORT_TERMS = 3


@dataclass(frozen=True, eq=False)
class Judge:
    """The log of the odds is `bias`, plus a leaf of each tree, plus the weighted `support`.

    Attributes
    ----------
    features : tuple of str
        The names to which `columns` point.
    columns, thresholds : ndarray
        `(trees, 2**depth - 1)`: the questions, as `kernels.trees.find_leaves` takes them.
    leaves : ndarray
        `(trees, 2**depth)`.
    support : ndarray
        The weights of `findings.features.support`.
    optimism : float
        By how much its log odds were too high on patients that it had not seen. Chances allow for
        that. The cut does not, so a finding is listed at a chance of somewhat under a half.
    """

    name: str
    features: tuple[str, ...]
    columns: np.ndarray
    thresholds: np.ndarray
    leaves: np.ndarray
    bias: float
    support: np.ndarray
    optimism: float = 0.0

    @functools.cached_property
    def identity(self) -> str:
        """Its name and a digest of its weights, as a result records them."""
        parts = self.columns, self.thresholds, self.leaves, self.support, self.bias, self.optimism
        digest = hashlib.sha256(b"".join(np.float32(part).tobytes() for part in parts))
        return f"{self.name} ({digest.hexdigest()[:8]})"

    def reached(self, features: Mapping[str, np.ndarray]) -> np.ndarray:
        """`(trees, n)`: the flat index in `leaves` at which each proposal arrives in each tree."""
        if unknown := set(self.features) - set(features):
            raise ValueError(
                f"The model {self.name} asks for {min(unknown)!r}, which this release does not "
                "measure. Teach it again with `stmorph teach`."
            )
        rows = np.column_stack([features[name] for name in self.features]).astype(np.float32)
        out = np.empty((len(self.leaves), len(rows)), np.int32)
        find_leaves(rows, self.columns, self.thresholds, out)
        out += np.arange(0, self.leaves.size, self.leaves.shape[1], dtype=np.int32)[:, None]
        return out

    def log_odds(self, features: Mapping[str, np.ndarray], support: np.ndarray) -> np.ndarray:
        trees = self.leaves.take(self.reached(features)).sum(axis=0, dtype=float)
        return self.bias + trees + support @ self.support


@functools.cache
def shipped_judge() -> Judge:
    return load_judge(SHIPPED)


def load_judge(path: str | os.PathLike[str]) -> Judge:
    """Raises ValueError if the file is no model, and OSError if it cannot be opened."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > LARGEST:
                    raise ValueError("it is far too large")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                return _checked(arrays)
        except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{path} is not a model of findings, or is damaged ({error}). "
                "Give a file that `stmorph teach` wrote."
            ) from None


def _checked(arrays: Mapping[str, np.ndarray]) -> Judge:
    features = tuple(map(str, arrays["features"]))
    columns = np.ascontiguousarray(arrays["columns"], np.int32)
    thresholds, leaves, support = (
        np.ascontiguousarray(arrays[name], np.float32)
        for name in ("thresholds", "leaves", "support")
    )
    bias, optimism = float(arrays["bias"]), float(arrays["optimism"])
    trees, inner = columns.shape
    if (thresholds.shape, leaves.shape) != ((trees, inner), (trees, inner + 1)):
        raise ValueError("its trees do not fit their leaves")
    if support.shape != (SUPPORT_TERMS,) or not 0 <= columns.min() <= columns.max() < len(features):
        raise ValueError("its weights do not fit its features")
    if (
        np.isnan(thresholds).any()
        or not np.isfinite([leaves.sum(), support.sum(), bias, optimism]).all()
    ):
        raise ValueError("its weights are not finite")
    return Judge(
        str(arrays["name"]), features, columns, thresholds, leaves, bias, support, optimism
    )
