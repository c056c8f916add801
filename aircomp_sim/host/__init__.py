"""Services of the machine that runs a simulation: files, locks, memory, signals and compiling."""
