"""The tuned numbers of the search. Lengths are shares of the longest side.

`benchmarks/constants.py` shows what each one changes.
"""

from dataclasses import dataclass, field

from napari_stmorph.appearance.tuning import APPEARANCE, AppearanceTuning
from napari_stmorph.model.tuning import MODEL, ModelTuning
from napari_stmorph.search.schedule import Schedule, plain_schedule, robust_schedule


@dataclass(frozen=True)
class Limits:
    """When a result carries a warning. Structure is the mean squared correlation at edges."""

    unlikely_scale: float = 1.5  # along any direction
    least_structure: float = 0.33  # CT and MR of one head share more
    least_shared_tissue: float = 0.23  # the same within tissue, whose outline may match alone
    sure_structure: float = 0.85  # no mirror image is tried above it
    mirror_chance: float = 0.92  # one is searched from if it cuts the pose's misfit to this share,
    mirror_gain: float = 0.8  # and is believed if it then cuts the unshared structure to this
    usual_swelling: float = 1.26  # most tissue of one body changes its volume by less
    foreign_mended: float = 0.45  # and in a slice, a fine velocity mends less of its mismatch
    extreme_swelling: float = 6.0  # a heart's chamber changes by less


@dataclass(frozen=True)
class SearchTuning:
    model: ModelTuning = MODEL
    appearance: AppearanceTuning = APPEARANCE
    limits: Limits = Limits()

    # The smooth velocity
    length_scale: float = 0.033  # alpha: fine detail against steadiness
    fewest_pixels: int = 3  # in alpha, or a small image's flow would fit its interpolation error
    most_modes: int = 100_000  # bounds memory under a tiny length scale
    fewest_half_waves: int = 5  # a very stiff velocity can still turn and stretch
    fewest_cells: int = 8  # along any axis of a mesh
    # The plain energy ends on at least this many particles. Otherwise they, and not the image,
    # would limit its accuracy under a large alpha.
    plain_particles: int = 4096
    most_steps: int = 48
    # Change is cheap in tissue that swells later, so the exact energy favours making a hole smaller
    # than a pixel and inflating it. Only the last level gives that credit, up to this log det J.
    swelling_limit: float = 0.9

    # Its levels
    robust: Schedule = field(default_factory=robust_schedule)
    plain: Schedule = field(default_factory=plain_schedule)
    caution: float = 0.6  # the size of an outlier in the cautious opening, as a share of the usual
    least_shrink: float = 1.3  # a slightly smaller image is not worth the blur of resampling
    signal_iterations: int = 300  # on the last level of the plain energy; signals are cheap

    # Local correlation
    correlation_penalty: float = 0.06  # its price against the smooth velocity's energy
    slice_window: float = 5.0  # the spacing of its windows in pixels; in a volume it is 2
    flat_share: float = 0.01  # a window with this share of the usual variance is flat
    sharpening: float = 0.35  # undoes the blur of the splines that read the images
    sparse_pixels: int = 100_000  # a larger volume is compared on some of its lines

    # The fine velocity
    explained: float = 0.97  # tissue that shares this much structure has no fine motion left
    fine_cells: float = 384  # on the last level of a slice; a volume has half as many
    coarsest_fine_cells: float = 70  # on the first, which leaves a volume two levels
    most_knots: int = 64  # along the longest side of a volume
    usual_sharpness: float = 1.2  # see `detail.py`; scans as acquired have 0.9 to 2.5
    fine_iterations: int = 7  # on the last level, and twice as many on the others
    first_step: float = 0.1  # in knots
    corner: float = 0.2  # a smaller slope costs its square, and a larger one its size
    lesion_resistance: float = 5.0  # added in and round a lesion, which is that much stiffer too

    # The inference of its amounts, which starts from the first
    first_stiffness: float = 0.06
    first_resistance: float = 0.15
    stiffness_scale: float = 0.12
    resistance_scale: float = 0.007
    most_stiffness: float = 0.5  # with more, the little that still moves follows the noise
    much_left: float = 0.3  # a usual mismatch over this calls for more effort,
    effort_span: float = 0.03  # and for all of it from this much more

    # Folds
    unfolding_attempts: int = 8
    unfolding_samples: float = 3.0  # to a knot, where the whole map is checked
    least_inverse_jacobian: float = 0.02  # a map that squeezes more may fold between the samples

    # Pre-alignment
    pose_pixels: int = 100  # times the squared dimension, where every start is tried
    start_angle: float = 25.0  # degrees; twice this and a half turn are tried too
    pose_iterations: int = 8
    least_overlap: float = 0.25  # of the smaller image: a sliver can correlate by chance
    apart: float = 0.02  # with less overlap than this, the images are taken not to meet
    clear_gain: float = 0.65  # auto considers a pose that cuts the misfit to this share,
    clear_motion: float = 0.04  # and moves tissue this far; the flow follows less by itself
    unalike: float = 0.15  # scans with this much misfit get a stiff flow,
    unalike_gain: float = 0.8  # so for them this smaller gain is worth keeping
    certain_gain: float = 0.25  # a pose that cuts the misfit to this share needs no rival
    unlikely_turn: float = 65.0  # degrees; patients do not lie further round by accident
    half_turn_gain: float = 0.9  # a half turn competes if it cuts the misfit to this share
    pose_handicap: float = 0.15  # a pose costs no energy, so it must win by this share
    same_structure: float = 0.95  # poses within this share of the best are judged by their energy
    mismatch_cost: float = 0.5  # the energy of a mismatch everywhere

    # Finite elements
    element_steps: tuple[int, int] = (6, 32)  # the fewest and the most
    plain_tolerance: tuple[float, float] = (1e-6, 1e-4)  # keeps the outer energy within 0.1%


SEARCH = SearchTuning()
