"""Image files and physical space."""
