"""What every other package builds on: array helpers and errors."""
