"""Fitting the gauge to the runs, around a CDKF that is already calibrated."""
