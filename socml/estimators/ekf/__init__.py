"""The extended Kalman filters."""
