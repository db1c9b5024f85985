"""Making a workspace: its data, its files, and its place in git and DVC."""
