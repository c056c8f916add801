"""F in, components out, and back. Knows nothing of scenarios, events or results files."""
