"""How far a place can be trusted. Most false findings lie in fat, vessels, skin and fluid.

No mask is needed. The main organ is the largest thick piece of tissue that is as bright as the
deepest tissue. Lungs count with it: they are thick, dark, enclosed and a good part of the body.
"""

import numpy as np
from scipy import ndimage

from napari_stmorph.findings.scene import Scene
from napari_stmorph.findings.tuning import Tuning
from napari_stmorph.inputs.coverage import solid


class Places:
    def __init__(self, scene: Scene, tuning: Tuning) -> None:
        self._scene, self._tuning, self._spacing = scene, tuning, scene.coarse.spacing
        later, earlier, body = (
            scene.lattice.smooth(image, 1, scene.coarse)
            for image in (scene.later, scene.earlier, scene.body)
        )
        low, high, body = np.minimum(later, earlier), np.maximum(later, earlier), body > 0.5
        depth = ndimage.distance_transform_edt(np.pad(body, 1), self._spacing)
        depth = depth[(slice(1, -1),) * depth.ndim]

        across = int(self._spacing.argmax())
        self._lungs = solid(low > 1 - tuning.hollow, across) & (low < tuning.hollow)
        if self._lungs.sum() > tuning.organ_share * body.sum() / 2:
            self._lungs = scene.coarse.highest(self._core(self._lungs), tuning.organ_thickness)
        if self._lungs.sum() <= tuning.organ_share * body.sum() / 2:
            self._lungs[...] = False
        depth[self._lungs & ~self._lungs.all()] = 0

        level = np.median(low[depth >= depth.max() / 2])
        like = (high > level / tuning.organ_range) & (low < level * tuning.organ_range)
        pieces, count = ndimage.label(self._core(like))
        self._distance, self._dominance = np.zeros(body.shape), 0.0
        if count:
            core = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
            core = solid(core, across) | self._lungs
            self._distance = ndimage.distance_transform_edt(~core, self._spacing)
            # An organ that is a small part of the body is not what was scanned.
            share = np.sum(self._distance <= tuning.organ_thickness) / max(body.sum(), 1)
            self._dominance = min(float(share) / tuning.organ_share, 1) ** 2

    def trust(self, nodes: np.ndarray, is_old: bool = False) -> float:
        """1 for nodes of the scene's lattice that lie in the main organ, and less elsewhere."""
        scene, tuning = self._scene, self._tuning
        index = np.array(np.unravel_index(nodes, scene.lattice.shape)).T
        cells = tuple(np.rint(index * scene.lattice.spacing / self._spacing).astype(int).T)
        near, far = tuning.organ_reach
        distance = np.sort(self._distance[cells])[len(nodes) // 3]
        if is_old:  # it is unlike the organ in both scans, and so leaves a dent of its own size
            distance -= scene.lattice.width(nodes) / 2
        trust = tuning.elsewhere ** (
            self._dominance * np.clip((distance - near) / (far - near), 0, 1)
        )
        # Flowing fluid, gas and suppressed fat turn from black to bright and back.
        darkest = min(image.take(nodes).mean() for image in (scene.later, scene.earlier))
        is_hollow = darkest < tuning.hollow and self._lungs[cells].mean() < 0.5
        return float(trust * (tuning.in_hollow if is_hollow else 1))

    def _core(self, mask: np.ndarray) -> np.ndarray:
        """What lies deep within a mask."""
        if mask.all():
            return mask
        return ndimage.distance_transform_edt(mask, self._spacing) > self._tuning.organ_thickness
