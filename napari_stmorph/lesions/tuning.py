"""The numbers behind outlines. Lengths are in pixels of a scan that is no finer than `PIXELS`."""

PIXELS = 256  # along the longest side: 0.9 mm in a head, and 1.5 mm in an abdomen
MOST_NODES = 400_000  # a larger box is outlined on every second or third voxel, so a click is quick
RESCANNED = 0.75  # with less of itself in a scan, a lesion is not scanned there

BLURS = (0.5, 1.0, 2.0)  # the least of these that quietens the noise is used
QUIET = 8  # contrast over noise at which noise no longer frays an outline
RING = 4  # the least width of the surroundings that a lesion is judged against
DISTINCT = 2  # contrast over their variation, below which an outline can only follow the motion
PLAIN = 4  # the same for what a click may take for a lesion
PEAK = 0.9  # the quantile that stands for a lesion's full contrast
REACH = 12  # how far an outline may grow in one step, beyond its own width
WIDEST_CLICK = 60  # how far a lesion may extend from a click

# The parts of a size's error. With them, nine of ten planted changes lie within it.
EDGE_DOUBT = 0.15  # of the contrast: how far the level of the edge may be off
FACE_DOUBT = 0.08  # of a voxel, at each face of the outline
LEAST_DOUBT = 0.08  # of the size
CHANGE_DOUBT = 0.15  # of the part that was gained or lost
MERGING_DOUBT = 0.3  # of the size, where the lesion runs on into tissue like it
