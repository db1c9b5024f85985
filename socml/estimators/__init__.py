"""The step contract and one file per estimator."""
