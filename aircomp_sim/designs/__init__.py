"""`design` and `lower_bound`, for a caller's own channels."""
