"""The circuit model of a MiLAC (microwave linear analog computer).

This package synthesises the component values that realise an aggregation matrix F, and finds by
nodal analysis the F that given components realise. It knows nothing of scenarios, events or results
files.
"""
