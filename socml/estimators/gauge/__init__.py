"""The fuel gauge: power, energy, time and the displayed SOC, read from an estimator's state."""
