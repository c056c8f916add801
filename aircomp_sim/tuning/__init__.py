"""Channel in, the settings of real parts out. Knows nothing of scenarios or events."""
