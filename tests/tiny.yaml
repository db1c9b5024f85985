# The cheapest settings that still run, for tests. The same estimators are on as by default.
identify: {trials: 0, nets: {trials: 0, epochs: 3}}
narx: {trials: 0, units: 4, episodes: 8, simulated_runs: 0, open_loop_iterations: 10, closed_loop_iterations: 6}
cdkf: {trials: 0}
ensemble: {trials: 0, least_gain: -1, residual_narx: {pieces: 2, open_loop_epochs: 1, closed_loop_epochs: 1}}
fnn: {trials: 0, epochs: 1, simulated_runs: 1}
narx_lstm: {trials: 0, epochs: 1, simulated_runs: 1}
ekf: {trials: 0}
ekf_fnn: {trials: 0, iterations: 20}
aekf: {trials: 0}
dff_aekf: {trials: 0}
tff_aekf: {trials: 0}
narx_awsckf: {trials: 0}
lstm: {trials: 0, epochs: 1, simulated_runs: 0, units: 4}
gru: {trials: 0, epochs: 1, simulated_runs: 0, units: 4}
bilstm: {trials: 0, epochs: 1, simulated_runs: 0, units: 4}
pso_fnn: {trials: 0, iterations: 20, simulated_runs: 0}
lssvm: {trials: 0, support_vectors: 30, simulated_runs: 0}
compute: {workers: 1}
