"""The public functions `design` and `lower_bound`, which work on a caller's own channels."""
