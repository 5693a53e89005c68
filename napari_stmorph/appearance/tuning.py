"""The tuned numbers of the appearance models. Intensities are shares of the scans' range."""

from dataclasses import dataclass

EPSILON = 1e-6  # keeps a sum of weights or a variance from dividing by zero


@dataclass(frozen=True)
class AppearanceTuning:
    # The scale of intensities
    tissue: float = 0.1  # darker pixels are background
    ordinary_share: float = 0.9  # brightness levels off from twice that of this much tissue,
    least_saturation: float = 30.0  # or from this many times the noise
    soft_tissue: float = 150.0  # in HU: how far from water a CT keeps its contrast
    bone: float = 300.0  # in HU

    # The noise, and the change penalty that it warrants
    least_noise: float = 0.003  # keeps the penalty finite for images without noise
    usual_noise: float = 0.02
    usual_penalty: float = 30.0
    noise_power: float = 2.35  # above 2, since a large residual is also a correlated one
    # While the images are far apart their residual is not noise, so the penalty is at least the
    # square of this over the number of cells.
    distant_cells: float = 57.0
    most_penalty: float = 300.0

    # The robust weights
    outlier: float = 5.0  # a residual of this many deviations is one,
    most_outlier: float = 0.22  # and so is this much, whatever the noise
    reach: float = 6.0  # what a move of this many cells could not explain is an outlier too
    blob_width: float = 0.012  # of the longest side: the residual is averaged over it
    rejected: float = 0.15  # the root of the least weight that counts, under the highest penalty

    # Shading: a smooth gain and a tone curve
    shading_samples: int = 3000
    gain_modes: int = 5  # cosines along the longest side: more follow a coil, and a lesion too
    gain_stiffness: float = 2e-4  # pulls the gain towards 1 where there is no tissue
    gain_must_leave: float = 0.85  # of the residual; a gain that explains less is absorbing motion
    knots: int = 9  # of the piecewise linear tone curve
    curve_stiffness: float = 0.03  # a more pliable tone curve would explain the shift of an edge
    shading_outlier: float = 3.0  # residuals of this many deviations lose most of their weight
    flat: float = 0.02  # a smaller step between pixels, or above the background, is none

    # Air, and lesions, which the fine velocity must leave alone
    air_cell: float = 0.025  # of the longest side: air is found on such cells, and ends one off
    least_lesion: float = 0.1  # its contrast once blurred, unless the scans are very clean
    faint_lesion: float = 1.5  # one that is this many times fainter still keeps its volume
    lesion_margin: float = 8.0  # the blurred outline counts in full from its reciprocal

    # Self-similarity
    patch: float = 0.6  # its deviation, in cells
    descriptor_floor: float = 3e-4  # a squared step between cells, below which a patch is flat
    descriptor_penalty: float = 7e-4  # for each cell along the longest side

    # Agreement
    agreement_width: float = 1.73  # the deviation of a window, in cells
    textured: float = 0.01  # a window with this deviation counts half
    one_ranking: float = 0.65  # tissues whose ranks correlate better are of one contrast
    reversed_share: float = 0.08  # of the squared correlation; noise and misalignment reverse less

    # The linear match of the two scales, for the reported change
    match_iterations: int = 8
    match_tolerance: float = 0.05  # a larger difference counts as change, however large
    match_must_leave: float = 0.93  # of the plain difference: scans on one scale are left alone


APPEARANCE = AppearanceTuning()
