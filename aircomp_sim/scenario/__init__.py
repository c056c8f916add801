"""Reads scenarios and expands them into sweep points.

`text` parses the TOML, `tables` applies the overrides, `sweep` lists the swept values, and `schema`
checks each sweep point's keys. `plan` runs these checks and builds the points, and `scenario` wraps
the result in the public class `Scenario`. The keys are declared by the dataclasses that use them,
which `settings.catalog` collects.
"""
