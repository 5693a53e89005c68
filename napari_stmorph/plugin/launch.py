"""What `stmorph view` opens."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from napari_stmorph.io.reader import list_series
from napari_stmorph.plugin.runs.compiling import start_compiling

if TYPE_CHECKING:
    import napari

    from napari_stmorph.patient.plan import Plan


def view(paths: Sequence[Path], plan: "Plan | None" = None) -> None:
    """Run a window until it is closed. The kernels compile while napari starts."""
    if not any(path.suffix.lower() == ".stmorph" for path in paths):
        start_compiling(_dimensions(paths, plan))

    import napari

    open_viewer(paths, plan)
    napari.run()


def open_viewer(paths: Sequence[Path], plan: "Plan | None" = None) -> "napari.Viewer":
    """The panel, on a plan's visits, on these files, earliest first, or on the sample."""
    import napari
    from napari.layers import Layer

    from napari_stmorph.plugin.reader import plan_layers, read_layers
    from napari_stmorph.plugin.samples import head_volume

    # Read first, so that a bad file gets its message and no window.
    layers = plan_layers(plan) if plan else [each for path in paths for each in read_layers(path)]
    viewer = napari.Viewer(title="stmorph")
    with viewer.layers.batched_update():
        for layer in layers or head_volume():
            viewer.add_layer(Layer.create(*layer))
    viewer.window.add_plugin_dock_widget("napari-stmorph", "Compare scans")
    viewer.reset_view()
    return viewer


def _dimensions(paths: Sequence[Path], plan: "Plan | None") -> int:
    """Of the last scan, by its header. The sample is a volume."""
    if plan:
        sources = [scan.source for scan in plan.visits[-1].scans.values()]
    else:
        sources = list_series(paths[-1]) if paths else []
    return max((sum(length > 1 for length in each.size) for each in sources), default=3)
