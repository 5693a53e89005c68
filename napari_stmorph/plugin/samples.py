"""What File > Open Sample offers. The earlier scan comes first, as the panel expects."""

import functools
from dataclasses import replace

from napari_stmorph.io.geometry import Geometry
from napari_stmorph.plugin.layers.geometry import place_of
from napari_stmorph.plugin.layers.lookup import LayerData
from napari_stmorph.plugin.reader import placed, stand_upright
from napari_stmorph.samples import head as sample
from napari_stmorph.samples import phantoms, volume


def mr_pair() -> list[LayerData]:
    later, earlier, spacing = sample.growing_pair()
    limits = (0, float(earlier.max()))
    shared = {"scale": spacing, "units": "mm", "contrast_limits": limits}
    return [
        (earlier, {"name": "earlier", **shared}, "image"),
        (later, {"name": "later (simulated)", **shared}, "image"),
    ]


def head_volume() -> list[LayerData]:
    stand_upright()
    later, earlier, spacing = volume.head_pair()
    place = place_of(replace(Geometry.of_array(later.shape, spacing), origin=volume.ORIGIN))
    scans = {"earlier (simulated)": earlier, "later (simulated)": later}
    return [(scan, {"name": name, **placed(place)}, "image") for name, scan in scans.items()]


def _phantom(name: str) -> list[LayerData]:
    target, template = phantoms.phantom(name)
    title = name.replace("_", " ")
    return [
        (template, {"name": f"{title}: template"}, "image"),
        (target, {"name": f"{title}: target"}, "image"),
    ]


shifted_blob = functools.partial(_phantom, "shifted_blob")
merging_blobs = functools.partial(_phantom, "merging_blobs")
shifted_square = functools.partial(_phantom, "shifted_square")
disc_to_flower = functools.partial(_phantom, "disc_to_flower")
bar_to_cross = functools.partial(_phantom, "bar_to_cross")
