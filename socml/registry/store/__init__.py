"""Opening, creating and serving the MLflow store."""
