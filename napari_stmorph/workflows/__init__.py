"""Which files go in, and which come out."""
