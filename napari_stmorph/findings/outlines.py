"""Outline a proposal on the scan's own pixels, as finely as its contrast allows."""

import numpy as np
from scipy import ndimage

from napari_stmorph.aligned.boxes import Box, flat_indices
from napari_stmorph.aligned.lattice import Lattice, interpolated
from napari_stmorph.aligned.pair import AlignedSequence
from napari_stmorph.findings.proposals import Proposals
from napari_stmorph.findings.scales import Frame, Scale

CLEAR = 4  # times the noise: the height from which a scale gives a clean outline
LEAST_FILL = 0.25  # of a proposal. An outline that fills less shows it to be a blur of smaller ones


def outline(
    proposals: Proposals, number: int, frame: Frame, scales: list[Scale], sequence: AlignedSequence
) -> np.ndarray:
    """The scan's rising flat indices where the signal exceeds half its height, if any."""
    own, nodes = proposals.scale, proposals.region(number)
    sign = np.sign(own.signal(proposals.by_flow).take(nodes[0]))
    box, region = own.lattice.around(nodes, own.cell)
    for scale in scales[: proposals.level + 1]:
        part, near = _finer(region, box, own.lattice, scale.lattice)
        signal = sign * scale.signal(proposals.by_flow)[part]
        height = _height(signal[near > 0.5])
        if height > CLEAR * scale.noise[part].mean():
            break
    # The outline may reach one node beyond the proposal, whose edge is coarse, but not leap there.
    pieces, _ = ndimage.label((signal > height / 2) & (near > 0))
    if np.count_nonzero(held := pieces[near > 0.5]) <= LEAST_FILL * held.size:
        return nodes[:0]
    kept = _together(pieces, held[held > 0], scale.lattice)
    signal = np.where(kept, signal, signal * (signal <= height / 2))
    part, field = _finer(signal, part, scale.lattice, frame.pixels)
    inside = (field > height / 2) & frame.counts[part] & sequence.covered[frame.box][part]
    whole = tuple(
        slice(outer.start + rows.start, outer.start + rows.stop)
        for outer, rows in zip(frame.box, part, strict=True)
    )
    pixels = flat_indices(inside, whole, sequence.later.shape)
    return pixels if proposals.by_flow or not _is_hot_pixel(sequence, pixels) else pixels[:0]


def _together(pieces: np.ndarray, held: np.ndarray, lattice: Lattice) -> np.ndarray:
    """The piece that `held` names most often, and those others within half its width of it."""
    main = pieces == np.bincount(held).argmax()
    if held.min() == held.max():
        return main
    reach = lattice.width(np.flatnonzero(main)) / 2
    near = pieces[ndimage.distance_transform_edt(~main, lattice.spacing) <= reach]
    return np.isin(pieces, np.intersect1d(near, held))


def _finer(
    values: np.ndarray, box: Box, lattice: Lattice, finer: Lattice
) -> tuple[Box, np.ndarray]:
    """Values in a box of a lattice, on the nodes of a finer one that lie in that box."""
    if lattice.shape == finer.shape:
        return box, values
    part, places = [], []
    for rows, old, new in zip(box, lattice.shape, finer.shape, strict=True):
        first = -(-rows.start * (new - 1) // (old - 1))
        stop = (rows.stop - 1) * (new - 1) // (old - 1) + 1
        part.append(slice(first, stop))
        places.append(np.arange(first, stop) * (old - 1) / (new - 1) - rows.start)
    return tuple(part), interpolated(values, places)


def _height(values: np.ndarray) -> float:
    """The value above which half of the signal lies, however much empty space surrounds it."""
    values = np.sort(values[values > 0])
    mass = values.cumsum()
    return float(values[np.searchsorted(mass, mass[-1] / 2)]) if values.size else np.inf


def _is_hot_pixel(sequence: AlignedSequence, pixels: np.ndarray) -> bool:
    """Whether the change is that of one pixel, or of those over which interpolation spreads one."""
    change = np.sort(np.abs(sequence.change.take(pixels)))
    if not pixels.size or 2 * change[-1] > change.sum():
        return True
    # Spread from the earlier scan, it leaves the later one ordinary, and dwarfs its values.
    spread = change[-(2**sequence.change.ndim) :].sum() > 0.95 * change.sum()
    return bool(spread and change[-1] > 10 * np.abs(sequence.later.take(pixels)).max())
