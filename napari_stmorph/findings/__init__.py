"""What changed, from plain arrays and a spacing."""
