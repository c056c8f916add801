"""The base of all other packages: array helpers, errors, and how keys and outputs are declared."""
