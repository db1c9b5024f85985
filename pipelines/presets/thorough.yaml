# Longer studies and longer training, for a model that will ship
fnn: {trials: 16, epochs: 30, patience: 15}
narx_lstm: {trials: 16, epochs: 30, patience: 15}
identify: {trials: 100, nets: {trials: 16, epochs: 30}}
cdkf: {trials: 300}
narx: {trials: 30, episodes: 60, closed_loop_iterations: 60}
ensemble: {trials: 30}
