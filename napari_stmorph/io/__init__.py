"""Reading and writing scans: their pixels, their place and their units."""
