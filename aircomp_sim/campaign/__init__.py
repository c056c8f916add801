"""Cuts a scenario into chunks, runs them here or on Dask, and resumes."""
