"""A workspace on disk: its paths, files and plugins, its creation, and running git and DVC in it."""
