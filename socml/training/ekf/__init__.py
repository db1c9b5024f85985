"""Fitting and tuning the extended Kalman filters."""
