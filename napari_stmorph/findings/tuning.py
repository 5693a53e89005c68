"""The numbers that findings and followed outlines were tuned with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Lengths are in grains, and intensities are shares of the usual brightness of tissue.

    A grain is a pixel, or in a finer scan a share of the field of view: 0.9 mm in a head.
    """

    # The scene
    grains: int = 256  # along the longest side, at most
    cell: float = 1.2  # of the lattice, in a scan that is finer than a grain
    most_voxels: int = 6_000_000
    body: float = 0.12  # anything darker is air, unless the body encloses it

    # The evidence. Each scale multiplies the blur and the three radii.
    scales: tuple[int, ...] = (1, 2, 4)
    gross_radii: int = 10  # the widest scale runs again, with the radii multiplied by this
    gross: float = 2  # and its evidence divided by this
    blur: float = 0.9
    gain_radius: float = 16
    noise_radius: float = 9
    anatomy_radius: float = 9
    noise_share: float = 0.75  # a quantile above the median, so that clutter counts as noise
    quietest: float = 0.2  # the share of places that take the noise of the next quietest
    least_noise: float = 0.004
    slip: float = 0.6  # the misalignment that is forgiven
    slice_slip: float = 0.15  # or this share of a slice's thickness
    shared: float = 0.3  # of a contrast that both scans show
    cleanest: float = 0.3  # the share of those allowances that even a clean pair keeps

    # Regions
    seed: float = 2.5  # the evidence at which one begins
    spread: float = 2.0  # how far its outline may lie from such evidence
    height: float = 0.45  # of the highest change nearby: where its outline lies
    height_reach: float = 3.5
    most_candidates: int = 200
    fragment: float = 0.6  # the score from which a region may join another
    gap: float = 0.33  # of the sum of their widths: how far apart two fragments may lie
    farthest: float = 1.8  # of the largest fragment's width: how far from it the others may lie
    closing: float = 0.12  # of its width: the radius of the gaps that its outline spans

    # A region's score is the product of these, over the threshold.
    threshold: float = 0.59
    # Evidence that counts for nothing, by dimension: a flat window knows its noise less well.
    chance: tuple[float, float, float] = (2.9, 2.9, 1.8)
    knee: float = 2.3  # evidence beyond chance counts in full up to here, and then by its root
    usual_width: float = 6
    width_power: float = 0.25
    elongation_power: float = 0.6
    most_elongation: float = 5
    slice_power: float = 0.3  # on its radius over the thickness of a slice, if that is under 1
    net_power: float = 0.6  # on the share of its change that its surroundings do not undo
    on_shore: float = 0.3  # where half of its surroundings are fluid or gas,
    shore_level: float = 0.65  # that is, darker than this
    beside_opposite: float = 0.5  # where as strong a change of the other sign adjoins it
    at_border: float = 0.35
    border_width: float = 4
    elsewhere: float = 0.38  # outside the main organ
    in_hollow: float = 0.65

    # Places
    organ_range: float = 1.4  # the factor by which its brightness may vary
    organ_thickness: float = 5.5  # the depth of its core
    organ_reach: tuple[float, float] = (3, 10)  # from the core: where trust begins and ends falling
    organ_share: float = 0.25  # of the body
    hollow: float = 0.4  # the brightness of fluid and gas, at most

    # Ranking
    sure: float = 2  # beyond this score, only size and place rank a finding
    size_power: float = 0.4

    # Lesions that the flow took up
    swelling: float = 1.35  # the least ratio of sizes, against that of the surroundings
    swelling_radius: float = 28
    most_peaks: int = 12
    edge_move: float = 0.75  # and the least move of its edge
    distinct: float = 2.5  # its least contrast, over that of the tissue around it

    # Courses
    ring: float = 5.5
    contact: float = 0.08  # the share of an outline, or of its rim, that shows an old lesion

    # Followed outlines
    follow_reach: float = 14
    follow_ring: float = 6
    follow_blur: float = 0.7
    follow_distinct: float = 0.5  # a structure with less contrast, in deviations, only moves
    follow_clear: float = 2  # a clear change, in deviations
    follow_least: float = 0.2  # and as a share of the structure's contrast
    follow_unlike: float = 0.75  # a pixel that had more of that contrast was left out on purpose


TUNING = Tuning()
