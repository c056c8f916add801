"""Users' own numbers, in place of Gaussian symbols."""
