"""`Link`: a caller's own arrays through the event model, one call at a time."""
