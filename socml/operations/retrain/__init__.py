"""What a scheduler calls, with its git and DVC work."""
