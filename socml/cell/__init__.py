"""Open-circuit voltage, the circuit model, its identification and simulation."""
