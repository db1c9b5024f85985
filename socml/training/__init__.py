"""Fitting, tuning and calibration."""
