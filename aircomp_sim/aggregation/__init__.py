"""Over-the-air aggregation of a caller's own arrays or models, one call of `Link` at a time.

Each call runs through the same event simulation as a scenario does.
"""
