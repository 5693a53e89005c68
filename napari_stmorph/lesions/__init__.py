"""Lesions: outlined at every visit, measured, and reviewed. A pair is a series of two."""
