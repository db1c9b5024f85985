"""The square-root central difference Kalman filter."""
