"""Timings and long measurements, which have no place in the tests."""
