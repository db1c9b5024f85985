"""What the commands do: create a workspace, run the pipeline, estimate, deploy, monitor and retrain."""
