"""growth.png: the sizes of a series' labelled structures against time."""

from collections.abc import Mapping

import numpy as np
from PIL import Image

from napari_stmorph.report.study import Study
from napari_stmorph.series.chain import Series


def growth_plot(series: Series, growth: Mapping[str, np.ndarray]) -> Image.Image:
    """Size against time, for the largest structures: followed, and dotted by motion alone."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    study, labels = Study(series), np.unique(growth["label"])
    units = study.units
    times, followed, moved = (
        growth[name].reshape(len(labels), -1) for name in ("time", "size_followed", "size")
    )
    shown = np.sort(np.argsort(-moved[:, 0], kind="stable")[: study.tuning.most_curves])
    sizes = units.sizes([followed[shown], moved[shown]])
    canvas = FigureCanvasAgg(Figure((11, 3.6), dpi=110, layout="constrained"))
    curves = {
        f"Size ({units.size})": sizes,
        "Growth since the first scan (%)": 100 * (sizes / sizes[..., :1] - 1),
    }
    for axes, (title, values) in zip(canvas.figure.subplots(1, 2), curves.items(), strict=True):
        lines = axes.plot(times[0], values[0].T, "o-")
        axes.set_prop_cycle(None)
        axes.plot(times[0], values[1].T, ":")
        axes.set(xlabel=study.axis.title or "Time", ylabel=title)
        axes.grid(alpha=0.3)
    canvas.figure.axes[0].set_ylim(0, 1.1 * np.nanmax(sizes))
    canvas.figure.suptitle("Solid: followed. Dotted: by motion alone.", fontsize="medium")
    title = "Label" if len(shown) == len(labels) else f"The {len(shown)} largest"
    canvas.figure.legend(lines, map(str, labels[shown]), title=title, loc="outside right upper")
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
