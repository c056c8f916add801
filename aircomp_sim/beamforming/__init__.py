"""Channel in, design out. Knows nothing of scenarios, events or files."""
