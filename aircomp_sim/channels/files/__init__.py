"""Channels that other programs saved."""
