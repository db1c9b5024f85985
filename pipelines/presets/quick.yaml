# A first model in minutes, with next to no tuning
fnn: {trials: 0}
narx_lstm: {trials: 0}
