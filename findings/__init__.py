"""Remakes the figures and the tables of the manual: python -m findings."""
