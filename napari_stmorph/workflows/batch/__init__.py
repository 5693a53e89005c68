"""A cohort on a Dask cluster: a folder for each case, and tables of them all."""
