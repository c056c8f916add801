"""Scenario files: their keys, how they are read, and the sweep points that they stand for."""
