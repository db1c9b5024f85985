# Longer studies and longer training, for a model that will ship
fnn: {trials: 16, epochs: 30}
narx_lstm: {trials: 16, epochs: 30}
