"""Results files: their layout, and validation, plots and exports from them."""
