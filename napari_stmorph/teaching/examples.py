"""Proposals whose truth is known, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from napari_stmorph.findings.detector import Survey
from napari_stmorph.findings.features import Features


@dataclass(frozen=True, eq=False)
class Examples:
    """Each array has a row for each proposal."""

    features: Features
    support: np.ndarray
    real: np.ndarray
    weights: np.ndarray
    patients: np.ndarray

    def __len__(self) -> int:
        return len(self.real)

    def __getitem__(self, rows: np.ndarray) -> "Examples":
        features = {name: column[rows] for name, column in self.features.items()}
        return Examples(features, *(getattr(self, each.name)[rows] for each in fields(self)[1:]))

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        names = parts[0].features
        features = {name: np.concatenate([part.features[name] for part in parts]) for name in names}
        others = ([getattr(part, each.name) for part in parts] for each in fields(cls)[1:])
        return cls(features, *map(np.concatenate, others))

    @classmethod
    def of(cls, found: Survey, patient: str) -> "Examples":
        """Every proposal of a survey that has any, in order, as false and with a weight of 1."""
        parts = []
        for proposals, features, support in found.described:
            count, columns = len(proposals), {k: v.astype(np.float32) for k, v in features.items()}
            truth = np.zeros(count, bool), np.ones(count), np.full(count, patient)
            parts.append(cls(columns, support, *truth))
        return cls.joined(parts)


def shares_within(found: Survey, mask: np.ndarray) -> np.ndarray:
    """For each proposal of a survey, the share of its signal that comes from within a mask.

    A coarse proposal is wider than the small lesion that caused it, so its area would not tell.
    """
    if not mask.any():
        return np.zeros(sum(len(each.proposals) for each in found.described))
    frame = found.frame
    inside, shares = frame.pyramid(mask[frame.box]), []
    changes = [
        (frame.reduced(scales[0].change * (inside[0] > 0.3)), frame.reduced(scales[0].change))
        for scales in found.scales
    ]
    for proposals, _, _ in found.described:
        part, whole = (
            proposals.mean(each[proposals.level]) for each in changes[proposals.sequence]
        )
        by_area = proposals.mean(inside[proposals.level])
        by_signal = np.divide(part, whole, out=np.zeros_like(part), where=whole != 0)
        shares.append(by_area if proposals.by_flow else by_signal.clip(0, 4 * by_area))
    return np.concatenate(shares)
