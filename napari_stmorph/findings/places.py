"""Where a proposal lies: how deep in the body, in the main organ, and in tissue like its own."""

import numpy as np

from napari_stmorph.aligned.pair import AlignedPair
from napari_stmorph.findings.scales import LEAST_NOISE, WINDOW, Frame, Scale
from napari_stmorph.inputs.statistics import sparse_window

KINDS = ("body", "organ", "parenchyma")
PLACES = tuple(kind + reach for kind in KINDS for reach in ("", "_wide"))
GAS = 0.04  # about -950 HU: lung is denser, and counts as an organ in any CT
LEVEL = 2  # the scale on whose lattice the maps lie


def places_of(pair: AlignedPair, frame: Frame, scales: list[Scale]) -> dict[str, np.ndarray]:
    """For each kind, its share of a narrow neighbourhood and of a wide one."""
    lattice, width = frame.lattices[LEVEL], WINDOW * frame.cells[0]
    body, organ = (
        frame.pixels.smooth(mask, width / 2, lattice)
        for mask in (frame.counts, pair.organ[frame.box])
    )
    fine = scales[1]
    depth = fine.lattice.read(lattice.smooth(body, 2 * width))
    darker = fine.mean - np.abs(fine.change) / 2
    is_hollow = darker < 0.5  # lung, gas or fluid, in either scan
    is_lung = is_hollow & (darker > GAS) & pair.leading.hounsfield
    parenchyma, hollow, lung = (
        fine.lattice.smooth(share * fine.counts, width / 2, lattice)
        for share in (_parenchyma(fine, depth), is_hollow, is_lung)
    )
    organ, parenchyma = (np.minimum(share + lung, 1) for share in (organ, parenchyma))
    places: dict[str, np.ndarray] = {}
    for kind, share in zip((*KINDS, "hollow"), (body, organ, parenchyma, hollow), strict=True):
        places |= {kind: share, kind + "_wide": lattice.smooth(share, 2 * width)}
    return places


def _parenchyma(scale: Scale, depth: np.ndarray) -> np.ndarray:
    """Near 1 where either scan is as bright as the commonest tissue that is deep and even.

    It has no threshold and needs no connection, so it holds where the main organ is mistaken.
    """
    is_tissue = np.minimum(scale.counts, scale.mean) > 0.5
    if not is_tissue.any():
        return scale.counts
    window = sparse_window(is_tissue.shape)
    tones, texture, depth = (each[window] for each in (scale.mean, scale.texture, depth))
    evenness = depth / (texture + np.median(scale.texture[is_tissue]) / 2 + LEAST_NOISE)
    weights = evenness**4 * is_tissue[window]
    if not weights.any():
        return scale.counts
    usual = np.quantile(tones, 0.5, weights=weights, method="inverted_cdf")
    spread = np.average(np.abs(tones - usual), weights=weights) + usual / 10
    gaps = (np.abs(scale.mean - usual) - np.abs(scale.change) / 2).clip(0)
    return np.exp(-((gaps / spread) ** 4))
