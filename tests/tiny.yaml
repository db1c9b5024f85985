# The cheapest settings that still run, for tests. Only narx, cdkf and the ensemble are on.
identify: {trials: 0}
cdkf: {trials: 0}
fnn: {enabled: false, trials: 0, epochs: 1, simulated_runs: 1}
narx_lstm: {enabled: false, trials: 0, epochs: 1, simulated_runs: 1}
ekf: {trials: 0}
aekf: {trials: 0}
dff_aekf: {trials: 0}
tff_aekf: {trials: 0}
ekf_fnn: {trials: 0, iterations: 20}
narx_awsckf: {trials: 0}
compute: {workers: 1}
narx: {trials: 0, units: 4, episodes: 8, simulated_runs: 0, open_loop_iterations: 10, closed_loop_iterations: 6}
ensemble: {trials: 0}
