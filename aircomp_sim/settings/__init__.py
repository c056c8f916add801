"""The complete description of one sweep point: its powers, noise, channel, pilots and receivers.

`point.py` defines that description, `building.py` makes it from a scenario's tables, and
`catalog.py` finds the keys that those tables may hold. Most other modules declare the keys of one
table. A dataclass that declares keys is called their *owner*; see `core/keys.py`.
"""
