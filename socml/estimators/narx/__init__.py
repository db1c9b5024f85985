"""The NARX net, and the estimators that are built on it."""
