"""Simulated scans to try the product on."""
