"""What follows from a solution, and how it is stored."""
