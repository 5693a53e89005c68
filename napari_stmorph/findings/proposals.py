"""Propose every region that may have changed. Most are artefacts, for the judge to turn down."""

from dataclasses import dataclass, replace

import numpy as np

from napari_stmorph.findings.scales import SCALES, Scale
from napari_stmorph.kernels.regions import grow_regions

# The evidence at which a region begins, by scale: chance gives fewer peaks among fewer nodes.
SEEDS = 2.5 - np.arange(SCALES) / SCALES


@dataclass(frozen=True, eq=False)
class Proposals:
    """The regions of one sequence at one scale, from its change or from its flow.

    Region `r` holds the flat indices `nodes[starts[r]:starts[r + 1]]`, its peak first.
    """

    sequence: int
    level: int
    by_flow: bool
    scale: Scale
    nodes: np.ndarray
    starts: np.ndarray

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def peaks(self) -> np.ndarray:
        return self.nodes[self.starts[:-1]]

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def signs(self) -> np.ndarray:
        """1 for a region that is brighter in the later scan, and otherwise -1."""
        return np.sign(self.scale.signal(self.by_flow).take(self.peaks))

    def chosen(self, kept: np.ndarray) -> "Proposals":
        """Those of a mask."""
        starts = np.r_[0, self.sizes[kept].cumsum()]
        return replace(self, nodes=self.nodes[kept.repeat(self.sizes)], starts=starts)

    def region(self, number: int) -> np.ndarray:
        return self.nodes[self.starts[number] : self.starts[number + 1]]

    def mean(self, image: np.ndarray) -> np.ndarray:
        """Of an image on the scale's lattice, in each region."""
        return self.average(image.take(self.nodes))

    def average(self, values: np.ndarray) -> np.ndarray:
        """Of values that have a row for each of `nodes`, in each region."""
        return (np.add.reduceat(values, self.starts[:-1], dtype=float).T / self.sizes).T


def propose(sequences: list[list[Scale]]) -> list[Proposals]:
    """Outline each peak of evidence at half its height. Regions of different scales overlap."""
    found = []
    for sequence, scales in enumerate(sequences):
        for level, scale in enumerate(scales):
            for by_flow in (False, True) if level else (False,):  # no flow is as fine as level 0
                signal, evidence = scale.signal(by_flow), scale.evidence(by_flow)
                seeds = np.flatnonzero(np.abs(evidence) > SEEDS[level])
                seeds = seeds[np.argsort(-np.abs(evidence.take(seeds)))]
                volume = (1, 1, *signal.shape)[-3:]
                signal, evidence = signal.reshape(volume), evidence.reshape(volume)
                nodes, starts = grow_regions(signal, evidence, seeds, SEEDS[level] / 2)
                if nodes.size:
                    found.append(Proposals(sequence, level, by_flow, scale, nodes, starts))
    return found
