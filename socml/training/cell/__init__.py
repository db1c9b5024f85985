"""Fitting the cell model: its structure and tables, and then its nets."""
