"""Parameters of each asset, and the equations that add it to a model."""
