"""The version of the package, and the name and version of its results file format."""

# Raise the version with any change that alters a result, even in its last bit. That keeps chunks
# from older code out of a resumed run.
__version__ = "0.14.0"

FORMAT = "aircomp-sim"  # marks an HDF5 file as a results file of this package
FORMAT_VERSION = 1
