"""A workspace on disk: its paths, files and plugins, and running git and DVC in it."""
