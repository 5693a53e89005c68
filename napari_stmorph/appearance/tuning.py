"""The tuned numbers of the appearance models. Intensities are shares of the scans' range."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Weighting:
    """How readily a difference is put down to motion.

    `penalty` holds at the usual noise. While the images are still far apart their residual is
    not noise, so the coarsest levels use at least `opening_penalty`. A residual is an outlier from
    `outlier` times the noise, or from `most_outlier`. An edge is forgiven `slip` cells of
    misalignment. The residual is averaged over `blob_width` of the longest side. With a
    `reach`, whatever a move of that many cells could not explain is an outlier too.
    """

    penalty: float
    opening_penalty: float
    outlier: float
    most_outlier: float
    slip: float
    blob_width: float
    reach: float | None = None


@dataclass(frozen=True)
class AppearanceTuning:
    # The noise, and the change penalty that it warrants
    least_noise: float = 0.003  # keeps the penalty finite for images without noise
    usual_noise: float = 0.02
    edge: float = 0.45  # the noise is measured where the squared slope exceeds this of its mean
    noise_power: float = 2.35  # above 2, since a large residual is also a correlated one
    usual_cells: int = 128
    cells_power: float = 0.15  # more pixels average out more noise, and warrant a higher penalty
    coarsest_cells: int = 32  # the opening penalty holds in full up to here
    most_penalty: float = 500.0
    broad_width: float = 0.03  # of the longest side: a blur that cancels misplaced edges

    # The robust weights
    bold: Weighting = Weighting(
        30, 3.2, outlier=5.3, most_outlier=0.235, slip=0.9, blob_width=0.0165
    )
    cautious: Weighting = Weighting(
        6.3, 1.4, outlier=2.9, most_outlier=0.15, slip=0.08, blob_width=0.012
    )
    # Once edges match, a slip that is still forgiven is that of a lesion's own edge.
    precise: Weighting = Weighting(
        30, 3.2, outlier=4.5, most_outlier=0.235, slip=0.25, blob_width=0.012, reach=6
    )
    least_outlier: float = 0.025  # or clean scans would doubt their own edges
    rejected: float = 0.05  # the root of the least weight that counts, under the highest penalty

    # Shading: a smooth gain and a tone curve
    shading_samples: int = 3000
    gain_modes: int = 5  # cosines along the longest side: more follow a coil, and a lesion too
    gain_stiffness: float = 1e-3  # pulls the gain towards 1 where there is no tissue
    gain_limits: tuple[float, float] = (0.4, 2.5)
    gain_must_leave: float = 0.85  # of the residual; a gain that explains less is absorbing motion
    knots: int = 9  # of the piecewise linear tone curve
    knot_span: tuple[float, float] = (-1 / 6, 7 / 6)
    curve_stiffness: float = 3e-3  # straightens the tone curve where there are no samples
    tone_stiffness: float = 1e-6  # and pulls it towards no change at all
    noise_limits: tuple[float, float] = (0.01, 0.025)  # within these, noise stiffens the fit
    shading_outlier: float = 3.0  # residuals of this many deviations lose most of their weight
    flat: float = 0.03  # a step between pixels at which a sample counts half
    shading_iterations: int = 2
    settled: float = 0.99  # a step that leaves more than this of the residual is the last
    tissue: float = 0.1  # darker pixels are background

    # Air
    air: float = 0.03  # brighter than the background by less than this
    air_cell: float = 0.025  # of the longest side: air is found on such cells, and ends one off
    least_air: float = 0.2  # a smaller share is not worth skipping, and may be dark tissue

    # Lesions, which the fine velocity must leave alone
    lesion_width: float = 1.5  # of the blur under which misplaced edges cancel, in cells
    lesion_margin: float = 8.0  # the blurred outline counts in full from its reciprocal

    # Self-similarity
    patch: float = 0.6  # its deviation, in cells
    descriptor_floor: float = 3e-4  # a squared step between cells, below which a patch is flat
    descriptor_penalty: float = 0.08  # at the usual number of cells
    descriptor_power: float = 0.75  # how it rises with their number

    # Agreement
    agreement_width: float = 1.73  # the deviation of a window, in cells
    textured: float = 0.01  # a window with this deviation counts half
    one_ranking: float = 0.65  # tissues whose ranks correlate better are of one contrast
    flat_ranks: float = 1e-4  # a variance
    reversed_share: float = 0.11  # of the squared correlation; noise and misalignment reverse less

    # The linear match of the two scales, for the reported change
    match_iterations: int = 8
    match_outlier: float = 3.0  # in deviations
    match_tolerance: float = 0.05  # a larger difference counts as change, however large
    match_must_leave: float = 0.93  # of the plain difference: scans on one scale are left alone


APPEARANCE = AppearanceTuning()
