"""The parts of the panel. Each is a small widget over the plain functions of the other folders."""
