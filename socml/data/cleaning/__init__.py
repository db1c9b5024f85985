"""From a table to checked signals: names, units, the clock, the sign and gaps."""
