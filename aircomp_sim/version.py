"""The package's version. Raise it with any change that alters a result's bits."""

__version__ = "0.5.0"
