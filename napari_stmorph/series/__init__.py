"""How several visits join."""
