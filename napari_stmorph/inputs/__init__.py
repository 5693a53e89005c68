"""What the caller asked for, and which voxels hold data."""
