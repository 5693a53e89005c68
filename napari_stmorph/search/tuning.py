"""The tuned numbers of the search. Lengths are shares of the fixed scan's longest side."""

from dataclasses import dataclass

from napari_stmorph.appearance.tuning import APPEARANCE, AppearanceTuning
from napari_stmorph.model.tuning import MODEL, ModelTuning
from napari_stmorph.search.recipes import SLICES, VOLUMES, Recipes
from napari_stmorph.search.schedule import PLAIN, ROBUST, Level, Schedule


@dataclass(frozen=True)
class Doubts:
    """When a result carries a warning. Structure is the mean squared correlation at edges."""

    unlikely_scale: float = 1.5  # along any direction
    least_structure: float = 0.33  # CT and MR of one head share more
    least_shared_tissue: float = 0.23  # the same within tissue, whose outline may match alone
    least_sliding_structure: float = 0.6  # organs of one body that slide share more
    sure_structure: tuple[float, ...] = (0, 0.8, 0.88)  # by dimension: no mirror is tried above it
    mirror_chance: float = 0.92  # one is searched from if it cuts the pose's misfit to this share,
    mirror_gain: float = 0.85  # and is believed if it then cuts the unshared structure to this
    usual_swelling: float = 1.17  # most soft tissue of one body changes its volume by less
    extreme_swelling: float = 6.0  # a heart's chamber changes by less
    strain_cells: int = 64


@dataclass(frozen=True)
class SearchTuning:
    model: ModelTuning = MODEL
    appearance: AppearanceTuning = APPEARANCE
    doubts: Doubts = Doubts()

    # The smooth velocity. Triples are for signals, slices and volumes.
    length_scale: float = 0.033  # alpha: fine detail against steadiness
    fewest_pixels: int = 3  # in alpha, or a small image's flow would fit its interpolation error
    most_modes: int = 100_000  # bounds memory under a tiny length scale
    fewest_half_waves: int = 5  # a very stiff velocity can still turn and stretch
    mesh_cells: tuple[float, ...] = (2.2, 2.2, 1.8)  # to the shortest half wave: accuracy or time
    # The plain energy ends on at least this many particles along the longest side. Otherwise they,
    # and not the image, would limit its accuracy under a large alpha.
    plain_particles: tuple[int, ...] = (512, 64, 24)
    strain_per_step: float = 0.5  # the midpoint rule cannot fold a map at well under 1
    most_steps: int = 48
    # Change is cheap in tissue that swells later, so the exact energy favours making a hole smaller
    # than a pixel and inflating it. Only the last level gives that credit, up to this log det J.
    swelling_limit: float = 0.9

    # Its levels
    robust: Schedule = ROBUST
    plain: Schedule = PLAIN
    across_contrasts: tuple[Level, ...] = (
        Level(32, 10, band=0.4),
        Level(64, 10, band=0.6, particles=0.85),
        Level(128, 10, particles=0.65),
        Level(256, 8, particles=0.65),
    )
    volume_opening: float = 0.75  # a volume has many more pixels to a mode, so it opens coarser
    most_volume_cells: int = 256  # a finer level would cost a volume much, and add nothing
    repeat_iterations: int = 4  # on a last level that is no finer than the one before
    least_shrink: float = 1.3  # a slightly smaller image is not worth the blur of resampling
    airless_cells: int = 50  # from here on, skipping the air saves more than finding it costs
    easy_iterations: int = 6  # on a closing level, where motion explains everything
    fem_iterations: int = 4  # once the streamlines have found the motion
    signal_iterations: int = 300  # on the last level of the plain energy; signals are cheap

    # The choice between candidates
    unexplained_noise: float = 6.0  # a residual of this many deviations is unexplained,
    unexplained_range: float = 0.15  # as is this much of the intensity range, whatever the noise,
    unexplained_side: float = 0.03  # and over a square or cube of this side it needs caution
    broad_band: float = 0.2  # the share of the wavenumbers too long to drag tissue over a lesion
    mismatch_noise: float = 3.0  # a residual of this many deviations counts as half a mismatch,
    mismatch_cost: float = 0.15  # and a mismatch everywhere costs this much energy
    bold_handicap: float = 1.03  # in doubt, a difference is change
    pose_handicap: float = 1.15  # a pose costs no energy, so it must win by this factor

    # What the opening leaves
    explained_edges: float = 0.008  # a smaller mismatch at edges is noise
    rough_width: float = 1.5  # in knots: broader strain is motion that the opening left undone
    hazy_edges: float = 0.04  # a haze matters only if edges mismatch by this much
    broad_share: float = 0.3  # of the residual, in wide patches: that is a haze
    faint_strain: float = 0.003  # texture that moves the probe less is as faint as a radiograph's,
    faint_broad_share: float = 0.14  # and a lighter haze then misleads the intensities

    # The smooth velocity under correlation, where intensities mislead
    posing_band: float = 0.1  # the share of the wavenumbers that is kept from the opening
    smooth_window: float = 2.5  # as in `Refinement`
    smooth_floor: float = 1e-4
    descriptor_cells: tuple[int, ...] = (0, 256, 128)  # across contrasts, on the finest level

    # The fine velocity
    slices: Recipes = SLICES
    volumes: Recipes = VOLUMES
    usual_sharpness: float = 1.2  # see `detail.py`; scans as acquired have 0.9 to 2.5
    fewest_resolved_cells: int = 48  # even a very smooth image gets a fine velocity on as many
    squarings: int = 2  # the film needs the quarter steps; more change no figure
    fine_smoothing: float = 0.45  # the length of the Helmholtz solve, in knots
    fine_band: float = 1.0  # the share of the knots' wavenumbers that the velocity holds
    first_step: float = 0.2  # in knots
    fine_memory: int = 3  # pairs in L-BFGS-B, whose own work is large with so many variables
    fine_tolerance: float = 1e-4
    lesion_stiffness: float = 4.0  # times the usual, added within a lesion

    # Folds
    safe_strain: float = 1.0  # gentler flows are not worth checking
    repair_factors: tuple[int, ...] = (2, 4)  # of the particles along each axis
    repair_iterations: int = 10
    unfolding_attempts: int = 8
    unfolding_samples: float = 3.0  # to a knot, where the whole map is checked
    least_inverse_jacobian: float = 0.02  # a map that squeezes more may fold between the samples

    # Pre-alignment
    pose_pixels: int = 400  # of a slice on which every start is tried; 9 / 4 as many in a volume
    start_angles: tuple[int, ...] = (-50, -25, 25, 50, 180)  # degrees
    pose_iterations: int = 8
    least_overlap: float = 0.25  # of the smaller image: a sliver can correlate by chance
    apart: float = 0.02  # with less overlap than this, the images are taken not to meet
    clear_gain: float = 0.65  # auto considers a pose that cuts the misfit to this share,
    clear_motion: float = 0.04  # and moves tissue this far; the flow follows less by itself
    unalike: float = 0.15  # scans with this much misfit get a stiff flow,
    unalike_gain: float = 0.8  # so for them this smaller gain is worth keeping
    certain_gain: float = 0.25  # a pose that cuts the misfit to this share needs no rival
    thin: float = 1.0  # things that are at most twice this many cells thick are not the body
    glare: float = 2.0  # brightness levels off from this many times that of most tissue
    unlikely_turn: float = 65.0  # degrees; patients do not lie further round by accident
    half_turn_chance: float = 1.2  # a half turn is refined if its misfit is within this factor,
    half_turn_gain: float = 0.9  # and competes if it then cuts the misfit to this share
    pose_levels: int = 2  # of the opening, on which poses compete
    turn_handicap: float = 0.15  # the share more structure that an unlikely turn must match
    same_structure: float = 0.95  # poses within this share of the best are judged by their energy

    # Finite elements
    pixels_per_step: float = 1.0  # an edge that crosses more in one step smears, and biases motion
    element_steps: tuple[int, int] = (6, 32)  # the fewest and the most
    plain_tolerance: tuple[float, float] = (1e-6, 1e-4)  # keeps the outer energy within 0.1%


SEARCH = SearchTuning()
