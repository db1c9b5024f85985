"""What the commands do: run the pipeline, estimate, deploy, monitor and retrain."""
