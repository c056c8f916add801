"""Results files: how they are written and read, and the tables, tests and exports made of them.

`layout`, `writer` and `reader` define the HDF5 format. `summary`, `validation` and `comparison`
compute the tables, to which `advice` adds notes. `api` offers all of it as the class `Results`.
"""
