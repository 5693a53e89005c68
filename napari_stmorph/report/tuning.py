"""The numbers that shape the reports and their pictures. None of them changes a measurement."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Windows
    range_percentiles: tuple[float, float] = (0.5, 99.8)  # no hot pixels, but small lesions
    tissue_grey: float = 0.43  # how bright typical tissue is drawn: a lesion needs room above it
    tissue_percentile: float = 98.0  # this much of the tissue is darker than white
    ct_brain: tuple[float, float] = (10.0, 60.0)
    ct_fat: tuple[float, float] = (-150.0, -30.0)
    brain_over_fat: float = 3.0  # a head has far more of the first, and a trunk does not

    # Planes
    sides: tuple[int, int] = (512, 1024)  # the least and the most pixels along a longer side
    pane_shapes: tuple[float, float] = (0.4, 1.2)  # the least and the most height over width
    oblique_cosine: float = 0.35  # about 20 degrees: from here a second direction is named too
    equal_pixels: float = 1.2  # planes whose pixels differ less in area count as equally fine
    body_samples: int = 1 << 17
    body_percentiles: tuple[float, float] = (0.05, 99.95)
    body_margin: float = 0.04  # the air kept round the body, as a share of its size

    # Lesions and findings
    # So many of a pair with one sequence get whole planes and every slice, and the rest one
    # close-up. More scans, or larger than the usual, share as many pixels, down to the fewest.
    most_pictured: int = 24
    fewest_pictured: int = 5
    usual_plane: int = 256 * 256
    close_up_factor: float = 2.2  # a close-up's side over its subject's
    least_close_up: float = 0.25  # as a share of the body: enough anatomy to tell the place
    slices_aside: int = 2
    lesion_share: float = 0.25  # a labelled structure that lesions fill this far is one of them

    # Maps
    anatomy_brightness: float = 0.6  # under a coloured map
    least_change_limit: float = 0.22  # full colour, as a share of the window, in a clean pair
    change_deviations: float = 7.0  # and in a noisy pair, in deviations of the tissue's change
    quiet_change: float = 0.2  # the share of that limit which stays grey, as noise would fill it
    growth_limits: tuple[float, ...] = (1.25, 1.5, 2.0, 4.0)  # the first that holds the map
    growth_percentile: float = 99.5

    # Size
    grey_steps: int = 256  # values are stored to this many steps of the default window
    pixels: int = 1_500_000  # of each detail, in each section and sequence. More are reduced to fit
    oversampling: float = 1.5  # a reduced plane is averaged from at least so many pixels a side
    pair_frames: int = 9
    series_frames: int = 17
    most_curves: int = 10  # as many as have colours of their own


TUNING = Tuning()
