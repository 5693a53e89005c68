"""Which motion fits."""
