"""The radio channel: fading models, channel files, the antenna array and device dropouts.

The simulation reads a channel through the `Channel` interface in `base.py`. The classes in
`models/` declare the keys of the [channel] table and build such a channel from them. This package
depends neither on the scenario's other tables nor on the simulation's events.
"""
