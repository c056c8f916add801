"""Designs the precoders W_k and the aggregation matrix F for a given channel.

`problem` defines what a solver takes and returns, and `solvers` lists the solvers. This package
knows nothing of scenarios, simulation events or files.
"""
