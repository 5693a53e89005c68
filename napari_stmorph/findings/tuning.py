"""The numbers that the detector was tuned with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Lengths are in grains. A grain is a pixel, or in a finer scan a share of the field of view:
    0.9 mm in a head. Intensities are shares of the usual brightness of tissue.
    """

    grains: int = 256  # along the longest side, at most
    most_voxels: int = 6_000_000
    cell: float = 1.2  # of the lattice that the detector works on
    body: float = 0.12  # anything brighter is not air

    scales: tuple[int, ...] = (1, 2, 4)  # the next four lengths are multiplied by each
    blur: float = 0.9
    gain_radius: float = 16
    noise_radius: float = 9
    anatomy_radius: float = 9
    noise_share: float = 0.75
    least_noise: float = 0.004
    slip: float = 0.6  # the misalignment that is forgiven
    slip_power: float = 0.5
    slice_slip: float = 0.15
    shared: float = 0.3
    cleanest: float = 0.3
    # of a contrast that both scans show

    seed: float = 3.0  # evidence at which a region begins
    threshold: float = 2.35
    chance: float = 1.8
    reg: float = 1
    least_gap: float = 2
    rim: float = 4
    rank_place: float = 1
    height: float = 0.45  # of the highest change nearby: where an outline lies
    height_reach: float = 3.5
    spread: float = 2.0
    most_candidates: int = 200
    most_elongation: float = 5
    wide: float = 8
    thinness: float = 0.8
    width: float = 0.3
    slice_width: float = 0.4
    border: float = 0.55
    organ_range: float = 1.4
    organ_thickness: float = 5.5
    organ_reach: tuple[float, float] = (3, 11)
    organ_share: float = 0.25
    elsewhere: float = 0.45
    balance: float = 0.6
    fragment: float = 0.6
    gap: float = 0.35
    closing: float = 0.12
    mass: float = 0.4

    ring: float = 5.5
    contact: float = 0.08
    sure: float = 3
    swelling: float = 1.35
    swelling_radius: float = 28
    most_peaks: int = 12
    edge_move: float = 1.0
    distinct: float = 2.5
    follow_reach: float = 14
    follow_ring: float = 6
    follow_blur: float = 0.7
    follow_distinct: float = 0.5
    follow_clear: float = 2
    follow_least: float = 0.2
    follow_unlike: float = 0.75


TUNING = Tuning()
