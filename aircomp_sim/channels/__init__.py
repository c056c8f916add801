"""Fading models, channel files and estimation. Knows nothing of scenarios or events."""
