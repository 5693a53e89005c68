"""What the search settled on, in the caller's terms."""

from typing import Any

import numpy as np

from napari_stmorph.search.level import Candidate


def chosen_values(found: Candidate, unit: float) -> dict[str, Any]:
    """By option. `unit` is the longest side of the fixed scan, in the unit of the spacing."""
    return {
        "solver": "streamline" if found.fem_steps is None else "fem",
        "length_scale": found.flow.space.length_scale * unit,
        "change_penalty": found.penalty,
        "prealign": _kind_of(found.pyramid.pose),
        "time_steps": found.fem_steps or found.flow.steps,
        "appearance": found.appearance.name,
        "fine_scale": None if found.fine is None else min(found.fine.mesh.spacing) * unit,
    }


def _kind_of(pose: np.ndarray) -> str | None:
    linear, identity = pose[:-1, :-1], np.eye(len(pose) - 1)
    if np.allclose(linear, identity):
        return "translation" if pose[:-1, -1].any() else None
    return "rigid" if np.allclose(linear @ linear.T, identity, atol=1e-5) else "affine"
