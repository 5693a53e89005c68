"""The paper's finite elements for the inner problem."""
