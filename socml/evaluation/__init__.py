"""Scenarios, metrics, plots and the report."""
