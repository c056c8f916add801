"""The readers of the array formats, one module for each, and the helpers that they share.

A reader takes a file's path and returns its variables by name; see `stored.Variable`.
"""
