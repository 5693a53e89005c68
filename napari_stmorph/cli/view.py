"""Open napari with the panel: on two scans, on a saved result, or on a sample.

FIXED is the later scan and MOVING the earlier one. A single cine or 4D scan opens too.
It needs a display, and the gui extra: pip install ".[gui]"
"""

import argparse
import importlib.util
import os
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [RESULT | FIXED MOVING]"
    parser.add_argument("paths", nargs="*", type=Path, metavar="PATH", help="what to open")


def run(arguments: argparse.Namespace) -> int:
    paths = arguments.paths
    if len(paths) > 2:
        raise ValueError(f"Give a result or two scans, not {len(paths)} paths.")
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist. Check the path.")
    _check_that_a_window_can_open()

    import napari

    from napari_stmorph.plugin.launch import open_viewer

    open_viewer(paths[::-1])
    napari.run()
    return 0


def _check_that_a_window_can_open() -> None:
    """Without a display, Qt aborts the whole process."""
    if not all(map(importlib.util.find_spec, ("napari", "qtpy"))):
        raise OSError('napari is not installed. In the project\'s folder: pip install ".[gui]"')
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if sys.platform not in ("win32", "darwin") and not has_display:
        raise OSError(
            "There is no display to open a window on. Run this on a desktop, or use "
            "`stmorph register`, whose report opens in any browser."
        )
