"""Runs a scenario: splits it into chunks, computes them locally or on Dask, and merges the results.

A chunk is the unit of work: some coherence blocks of one sweep point, or part of one long block.
Its record is the set of arrays that simulating it produces. The process that calls `simulate` is
the coordinator, which hands chunks to workers and stores their records, so that an interrupted run
can be resumed. Start reading at `runner.py`.
"""
