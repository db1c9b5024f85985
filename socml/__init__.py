"""Train, compare, register and export battery state-of-charge estimators."""
