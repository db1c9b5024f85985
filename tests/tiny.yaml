# The cheapest settings that still run, for tests. Only narx, cdkf and the ensemble are on.
identify: {trials: 0}
cdkf: {trials: 0}
fnn: {enabled: false, trials: 0, epochs: 1, simulated_runs: 1}
narx_lstm: {enabled: false, trials: 0, epochs: 1, simulated_runs: 1}
compute: {workers: 1}
