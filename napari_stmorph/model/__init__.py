"""The mathematics of the paper: grid, velocity, the two inner solvers and the outer problem."""
