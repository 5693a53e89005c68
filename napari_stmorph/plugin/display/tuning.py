"""The numbers that were chosen by looking at scans."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    grid_cells: int = 28  # along the longest side
    grid_width: float = 1 / 400  # of the longest side
    arrow_width: float = 1 / 250
    longest_arrow: float = 1.6  # in grid cells
    shortest_arrow: float = 0.15  # as a share of the longest; shorter ones only clutter
    most_magnification: float = 5.0  # of the way travelled in the whole film; more shows noise
    checker_squares: int = 8
    # The least that gets full colour, so that noise stays pale where nothing happened.
    least_change: float = 0.25  # a share of the window
    least_growth: float = 1.25  # a ratio of sizes
    # A close-up spans this many widths of its lesion, and at least this share of the scan.
    close_up_factor: float = 1.8
    least_close_up: float = 0.4
    # In pixels of the screen: the brush's first width; how near the mouse grasps an axis's end;
    # and how far it may slip in a click.
    brush_pixels: float = 16
    grasp_pixels: float = 8
    click_pixels: float = 4


TUNING = Tuning()
