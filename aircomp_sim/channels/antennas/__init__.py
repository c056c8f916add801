"""The access point's antenna array: its geometry, its mutual coupling, and Touchstone files."""
