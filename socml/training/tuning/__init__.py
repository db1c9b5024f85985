"""Optuna studies, and what they measure."""
