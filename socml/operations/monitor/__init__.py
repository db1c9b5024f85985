"""Judging a model on field logs, which have no labels."""
