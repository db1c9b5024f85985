"""Training the NARX, and the LSTM over it."""
