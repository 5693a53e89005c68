"""How the intensities of the two scans relate, and where the match is to be trusted."""
