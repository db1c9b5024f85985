"""MLflow runs, versions, aliases, the gate and retraining."""
