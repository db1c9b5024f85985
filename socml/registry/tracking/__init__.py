"""Logging a workspace's results as MLflow runs and versions."""
