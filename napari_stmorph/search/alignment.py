"""A pair at one level, under the motion found so far."""

import itertools

import numpy as np

from napari_stmorph.appearance.protocol import Aligned
from napari_stmorph.model.affine import scaling, transformed
from napari_stmorph.model.grid import Grid
from napari_stmorph.model.measure import Template
from napari_stmorph.model.slabs import by_slabs, indices
from napari_stmorph.search.pair import Pair


def aligned_by(field: np.ndarray, mesh: Grid, pair: Pair) -> Aligned:
    """`field`, on the knots of `mesh`, holds the template index of each point."""

    def carry(image: np.ndarray) -> np.ndarray:
        return Template(image, mesh, pair.grid).carried(field)

    # The caller's weights, less the pixels for which the template holds no data.
    weight = np.ones_like(pair.target) if pair.target_weight is None else pair.target_weight
    matrix, shape = pair.to_template @ scaling(pair.grid.spacing), weight.shape
    corners = np.array(list(itertools.product(*((0, n - 1) for n in shape))), float)
    if pair.inside(transformed(matrix, corners.T)).min() < 0.99:
        inside = by_slabs(
            lambda rows: pair.inside(transformed(matrix, indices(shape, rows))), shape
        )
        weight = weight * inside
    if pair.template_weight is not None:
        weight = weight * np.square(np.square(carry(pair.template_weight)))
    axes = pair.to_template[:-1, :-1]
    return Aligned(pair.template, pair.template_grid, pair.target, pair.grid, weight, axes, carry)
