"""The page as the browser gets it: its HTML, the packed pictures and the scripts."""
