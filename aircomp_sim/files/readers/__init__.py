"""One module for each format: a file in, its variables out."""
