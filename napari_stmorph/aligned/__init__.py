"""Two visits on one grid: what findings, lesions and every front end read."""
