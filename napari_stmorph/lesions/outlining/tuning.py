"""The numbers behind outlines. Lengths are in pixels of a scan that is no finer than `PIXELS`."""

PIXELS = 256  # along the longest side: 0.9 mm in a head, and 1.5 mm in an abdomen
MOST_NODES = 400_000  # a larger box is outlined on every second or third voxel, so a click is quick
RESCANNED = 0.75  # with less of itself in a scan, a lesion is not scanned there

BLURS = (0.5, 1.0, 2.0)  # the least of these that quietens the noise is used
QUIET = 8  # contrast over noise at which noise no longer frays an outline
RING = 4  # the least width of the surroundings that a lesion is judged against
GAP = 3  # half the widest gap in a rim that still encloses a core
SKIN = 10  # the depth of the fat under the skin
SHADING = 15  # the radius within which shading is about even
REACH = 12  # how far a lesion is first sought beyond its own radius
WIDEST_CLICK = 60  # how far a lesion may extend from a click

# Contrast, in deviations of the tissue round the lesion.
DISTINCT = 2  # below this, an outline can only follow the motion
PLAIN = 3.5  # what a click may take for a lesion
CLEAREST = 12  # more than this makes a region no likelier to be the lesion

SPECK = 0.05  # of the largest part of an outline
PEAK = 0.9  # the quantile that stands for a lesion's full contrast
SURELY = 0.6  # of its usual contrast: what stands out so far is the lesion, and no fringe of it
BEYOND = 2.5  # times that contrast: another tissue, such as fat beside a lesion of the liver

# The parts of a size's error, chosen on lesions of known size that were planted in real pairs.
LEAST_DOUBT = 0.08  # of the size
MOST_DOUBT = 4  # times the size
FACE_DOUBT = 0.13  # of a voxel, at each face of the outline
EDGE_DOUBT = 0.2  # of the level at which the edge is drawn
FAINTEST = 2.3  # the contrast, in deviations, at which the size is wholly in doubt
CHANGE_DOUBT = 0.15  # of the part that was gained or lost
FADING_DOUBT = 0.5  # of the size, times the logarithm of the share of its contrast that is left
MERGING_DOUBT = 0.3  # of the size, where no edge is to be seen
