"""Registered versions: their files, their names and the history of their aliases."""
