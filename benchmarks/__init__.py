"""Timings and long statistical measurements, which are too slow or too noisy for the tests.

Each module has generator functions that yield the `Row`s of a table. `__main__` gives each such
function a group name, and docs/performance.md quotes the main results.
"""
