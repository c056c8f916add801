"""The machine that a run is on: its disks, memory, locks and signals."""
