# Every setting of the pipeline. Edit one and run `dvc repro`: only the stages that depend on it run again.
# A setting that is left out takes its default, but DVC needs each top-level key.

# The version of this file's layout.
format: 1

# Models are registered as <name>-<estimator>. Give each cell type its own.
name: soc

# The same data, settings and seed give the same models.
seed: 0

# The cell that was tested.
cell:
  type: "demo 5 Ah NMC"           # The cell's make and model. One registered name holds one cell type.
  simulated: true                 # Whether the data is simulated; results then say so.
  capacity_ah: null               # The capacity behind the SOC label; null takes the slow discharge nearest to 25 °C.
  coulombic_efficiency: 1.0       # The share of a charging current that is stored.
  voltage_min_v: null             # The voltage at which a discharge ends; null takes it from the runs that are not test runs.
  voltage_max_v: null             # The voltage at which a charge ends; null takes it from the runs that are not test runs.
  discharge_max_a: null           # The most that the gauge's discharge limit may be, as the data sheet says; null sets no cap.
  charge_max_a: null              # The same for its charge limit.

# How the cycler files are read. Each setting is found from the file unless it is given here.
data:
  columns:                        # Column names, for files in which socml does not find them. A file without the name is read as usual.
    time: null                    # The name of the time column.
    current: null                 # The name of the current column.
    voltage: null                 # The name of the voltage column.
    temperature: null             # The name of the column with the cell's temperature.
    step: null                    # The name of the column with the cycler's step number.
    state: null                   # The name of the column that says charge or discharge, where the current has no sign.
    cells: null                   # The names of a pack's cell voltage columns, with * for their numbers, such as AI*.
    vehicle: null                 # The name of the column that tells the vehicles of one table apart.
  units:                          # Units, for columns that do not state theirs and for those named under `columns`.
    time: null                    # The unit of a time that is a plain number: ns, us, ms, s, min, h or d.
    current: null                 # uA, mA, A or kA.
    voltage: null                 # uV, mV or V.
    temperature: null             # C, K or F.
  positive_current: null          # What a positive current does in the files: charge or discharge. null is charge.
  decimal: null                   # The decimal mark of text files.
  encoding: null                  # The encoding of text files, such as cp1251 or gbk.
  sheet: null                     # The sheets to read in a workbook that holds several channels, such as Channel_1-008*.
  part: null                      # The structs to read in a MAT file that holds several tests, such as script1 or cycle(1:40).
  vehicle: null                   # The one to read in a table of several vehicles. '*' reads all its rows as one log.
  dbc: null                       # The DBC file that decodes logs of raw CAN frames, from the folder of this file or of the log.
  date_order: null                # Whether 03/04/2024 is in April (dmy) or in March (mdy), where dates are the only clock.
  max_gap_s: 30.0                 # After a longer hole under load, the SOC is found anew. A steady logging period is never a hole.

# The sensor faults and the ageing that training and tuning draw from. The test scenarios are fixed.
faults:
  share: 0.15                     # The chance that a piece of training data has each of these faults.
  bias_c: 0.03                    # The current sensor's bias, in C.
  gain: 0.03                      # Its gain error, as a fraction.
  noise_c: 0.04                   # Its noise, in C.
  noise_v: 0.008                  # The voltage sensor's noise.
  offset_v: 0.015                 # Its offset.
  late_s: 1.5                     # Its delay behind the current; it may also lead by a fifth of this.
  offset_c: 5.0                   # The temperature sensor's offset.
  capacity_loss: 0.25             # Emulated ageing: the share of the capacity that is lost. A sister cell may gain a fifth of this.
  drop_v: 0.035                   # The resistance that comes with it, in volts per C.
  stale_by: 0.35                  # The error of a stored guess that claims to be sure.
  glitch: 0.3                     # The error of the first voltage, as a share of it.
  dropout_s: 900                  # The length of a stretch without readings.

# The cell model: OCV, resistances and hysteresis over SOC and temperature.
identify:
  trials: 24                      # Optuna trials over the structure, starting from the values below; 0 takes them as they are.
  tables: true                    # Let resistances vary with SOC and the drive cycles refine the OCV; false is Ogundana 2024's circuit.
  rc_pairs: 4                     # How many RC pairs to use, counted from the slowest.
  tau1_s: 2.0                     # The time constant of the fastest RC pair.
  tau2_s: 10.0                    # The time constant of the second RC pair.
  tau3_s: 60.0                    # The time constant of the third RC pair.
  tau4_s: 500.0                   # The time constant of the slowest RC pair.
  hysteresis_rate: 60.0           # How fast the hysteresis of a drive's minor loops changes sides, per unit of SOC moved.
  branch_span: 0.08               # The SOC that takes the cell from one branch of its major hysteresis loop to the other.
  kinetic_c: 0.7                  # The current, in C, at which the kinetic drop levels off.
  ocv_smoothing: 8.0              # How closely the OCV keeps the shape of the slow tests.
  resistance_smoothing: 10.0      # How smooth resistances and hysteresis are over SOC.
  temperature_smoothing: 0.3      # How alike the tables' shapes are at neighbouring temperatures.
  whitening: 0.5                  # The share of the error of 20 s before that the fit discounts, since model errors persist.
  slow_weight: 0.04               # How much a slow test's error counts in the tables, against a training run's.
  nets:                           # The nets for what the tables' voltage lacks, and for how far off the sum may be.
    enabled: true                 # Train them. They need `tables`. Without them, fixed rules say where the tables may be wrong.
    trials: 4                     # Optuna trials of each net, starting from the values below; 0 takes them as they are.
    units: 12                     # Hidden tanh units of the voltage's net. The error's has two thirds as many.
    epochs: 12                    # The most epochs of a fit. Each ends with a validation.
    patience: 12                  # Stop after this many epochs without a lower validation error.
    learning_rate: 0.03           # AdamW's highest learning rate. Tuned.
    weight_decay: 0.03            # AdamW's weight decay. Tuned.
    smoothing: 0.7                # Over how many of the table's SOCs a net's answer is smoothed. Tuned.

# A square-root central difference Kalman filter on the cell model (Ogundana 2024).
cdkf:
  enabled: true                   # Calibrate this estimator.
  trials: 24                      # Optuna trials over the noise, starting from the values below; 0 takes them as they are.
  extended: true                  # Track sensor errors and the model's own error; false is Ogundana 2024's filter, with two noises.
  soc_drift: 2.0e-06              # Process noise of the SOC, per root second.
  bias_sigma_c: 0.01              # The current sensor's likely bias, in C.
  gain_sigma: 0.008               # The likely error of the sensor's gain, or of the tested cell's capacity, as a fraction.
  pair_drift_c: 0.005             # Process noise of the current through the slow RC pairs, in C per root second.
  rested_sigma_c: 0.05            # The current that may linger in the slow RC pairs at a start from rest, in C.
  loaded_scale: 1.0               # The same at a start under load, as a multiple of its spread in the training runs.
  offset_scale: 0.65              # The persistent voltage error, as a multiple of the cell model's own.
  offset_span: 0.04               # The change of SOC over which that error is forgotten.
  offset_time_s: 10000.0          # The time over which it is forgotten at rest.
  noise_scale: 13.0               # The white voltage noise, as a multiple of the cell model's own fast error.
  noise_v: 0.003                  # The white voltage noise that is always there.
  load_scale: 0.5                 # How strongly both voltage errors follow the recent load, per C, if the cell model has no nets.
  curvature_span: 0.1             # How long the error from a bend of the voltage curve repeats, in standard deviations of the SOC.
  surprise_gain: 0.05             # How fast the noise follows the innovations, per second; 0 keeps it fixed.
  novelty_scale: 0.5              # Without nets: the share of the drop that counts as error under a harder current than the runs hold.
  unseen_span_c: 6.0              # Without nets: the distance from the trained temperatures at which the voltage error doubles.
  search_widening: 1.5            # How much wider than found the first sample's search leaves the SOC; 0 keeps a guess as given.
  health: true                    # Learn capacity, resistance and the voltage sensor's errors, and recover from faults and sleep.
  capacity_sigma: 0.065           # How far a cell's capacity may be from the tested one's, as a fraction.
  resistance_sigma: 0.065         # The same for all its resistances.
  series_sigma_v: 0.012           # The resistance that its contacts or its age may add in series, in volts per C.
  voltage_sigma_v: 0.005          # The voltage sensor's likely offset.
  missed_c: 0.5                   # The current, in C, by which the SOC's standard deviation grows while samples are rejected.
  patience_s: 400.0               # How long the voltage must contradict a settled estimate before the filter starts again.
  voltage_resolution_v: 0.003     # The largest step of the cell's voltage that may leave the sensor's reading unchanged.
  voltage_error_v: 0.004          # The error of a sound voltage sensor. Readings are not called faulty for errors of this size.
  stuck_v: 0.02                   # A reading counts as stuck once it has stood still while the voltage should have moved this far.
  jump_v: 0.05                    # A change of the reading in one second, beyond what the current explains, that counts as a fault.
  most_lag_s: 1.5                 # How far the voltage's reading may be behind the current's. The filter learns the lag up to this.
  most_lead_s: 0.5                # How far it may be ahead.
  idle_current_c: 0.06            # The largest current, in C, that the sensor may show at rest. The voltage need not move with it.
  current_noise_c: 0.02           # The current sensor's noise, in C. Changes of the current that it could explain leave health alone.
  dead_band_c: 0.02               # The largest current, in C, that the sensor may report as exactly zero. The band allows for it.
  hiding_s: 900.0                 # During a longer sleep than this, the cell may have been charged. 1e10 says that it never is.
  self_discharge_per_month: 0.02  # The SOC that a sleeping cell and its electronics may lose in a month, as a standard deviation.
  pack_channel_v: 0.0035          # In a pack, the lasting difference between two cells' voltage channels.
  pack_noise_v: 0.005             # In a pack, the white noise between two cells' voltage channels.

# A NARX net per temperature, trained in open loop and then in closed loop (Ogundana 2024).
narx:
  enabled: true                   # Train this estimator.
  trials: 4                       # Optuna trials per temperature, starting from the values below; 0 takes them as they are.
  corrects: true                  # Correct counted charge; false is Ogundana 2024's net, which outputs the SOC itself.
  units: 6                        # Hidden tanh units.
  input_delays: 1                 # Past samples of current and voltage that the net sees.
  feedback_delays: 1              # Past SOC estimates that the net sees.
  weight_decay: 1.0e-08           # The penalty on squared weights.
  drift: 5.0e-05                  # How fast a correcting net comes to doubt its count, per root second.
  episodes: 24                    # Training pieces with wrong starts and poor sensors; 0 trains on the runs as measured.
  simulated_runs: 6               # Random profiles, simulated with the cell model, to draw pieces from beside the measured runs.
  model_error: 0.3                # Random voltage error added to each piece, as a multiple of the cell model's own.
  open_loop_iterations: 20        # Levenberg-Marquardt steps with the loop open.
  closed_loop_iterations: 30      # The most steps with the loop closed.
  patience: 8                     # Closed-loop steps without a better validation error before stopping.
  start_from: null                # A registered NARX to start from, such as models:/other-narx@champion; its shape is kept.
  start_temperature_c: null       # Which of its nets to start from; by default the nearest to each temperature trained.
  frozen_layers: 0                # 1 keeps that net's hidden layer as it is.

# Other estimators, weighed as hypotheses or in a vote (Ogundana 2024).
ensemble:
  enabled: true                   # Calibrate this estimator.
  trials: 6                       # Optuna trials over the settings below, starting from their values; 0 takes them as they are.
  members: [cdkf, residual_narx, narx, narx_lstm, fnn]  # The candidates. The first leads, so make it a filter; [cdkf] gives an ensemble with no nets.
  hypotheses: true                # Weigh hypotheses by likelihood, if a `cdkf` with `health` leads; otherwise vote (Ogundana 2024).
  tested_log_odds: 1.3            # Hypotheses: the log odds, before any data, that each fault of the cell or a sensor is absent.
  guess_log_odds: 2.0             # Hypotheses: the log odds that an initial guess is as good as its sigma claims.
  member_trust: 1.0               # Hypotheses: a factor on the precision that the other members showed on the validation runs.
  least_gain: 0.02                # Hypotheses: the share of the validation error that a candidate must remove to join.
  budget:                         # Hypotheses: a candidate stays out if it would take the estimate for a Cortex-M4 beyond these.
    flash_bytes: 48000            # The most flash for code and tables, the gauge's included.
    state_bytes: 512              # The most state.
    instructions: 25000           # The most instructions in a step, in the mean.
  residual_narx:                  # Hypotheses: the NARX that is fed the estimate of filter and count, and trained on its errors.
    units: 12                     # Hidden tanh units.
    pieces: 40                    # Pieces of runs to train on. The filter is run on each with every kind of start and of fault.
    model_error: 0.35             # The mean random voltage error added to a measured piece, as a multiple of the cell model's own.
    open_loop_epochs: 8           # The most epochs in which the net is fed a teacher's past SOC.
    closed_loop_epochs: 10        # The most epochs in which it is then fed its own.
    patience: 6                   # Each stops after this many epochs without a lower validation error.
    learning_rate: 0.01           # AdamW's highest learning rate.
    weight_decay: 0.3             # AdamW's weight decay.
  sharpness: 4.0                  # Vote: weights are the inverse validation MAE to this power; Ogundana 2024 has 1.
  settled_slope: 0.0001           # Vote: the change per second of the leader's 3-sigma bound below which it has settled.
  reset_every_s: 1000             # Vote: how often the members are reset to the ensemble.
  leader_reset: 0.0               # Vote: the share of each reset that the leader takes; Ogundana 2024 has 1.
  disagreement: 0.02              # Vote: the difference in SOC around which weights begin to follow each member's own variance.

# A feedforward net on a window and running averages (Zhou 2021).
fnn:
  enabled: true                   # Train and evaluate this estimator.
  trials: 2                       # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 24              # Random profiles per temperature, simulated with the cell model; 0 needs no cell model.
  simulated_share: 0.5            # The share of the training examples that is drawn from them. Tuned.
  units: 10                       # The width of each hidden layer.
  start_from: null                # A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from.
  start_temperature_c: null       # Start from the parent's net nearest this temperature; by default, nearest the one being trained.
  frozen_layers: 0                # How many of the parent's layers, counted from the input, keep their weights.
  epochs: 12                      # The most epochs of a fit. Each ends with a validation.
  patience: 6                     # Stop after this many epochs without a lower validation error.
  learning_rate: 0.02             # AdamW's highest learning rate. Tuned.
  weight_decay: 0.01              # AdamW's weight decay. Tuned.
  window: 3                       # How many of the latest samples of current and voltage are inputs.
  averages_s: [10.0, 40.0, 160.0, 640.0]  # The time constants of the running averages of current and voltage.

# An LSTM over the closed-loop output of narx (Wei 2020).
narx_lstm:
  enabled: true                   # Train and evaluate this estimator. It needs narx.
  trials: 2                       # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 12              # Random profiles per temperature, simulated with the cell model, to train on as well.
  simulated_share: 0.3            # The share of the training examples that is drawn from them. Tuned.
  units: 8                        # The width of the LSTM.
  start_from: null                # A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from.
  start_temperature_c: null       # Start from the parent's net nearest this temperature; by default, nearest the one being trained.
  frozen_layers: 0                # 1 keeps the weights of the parent's recurrent layer, and trains only the output.
  epochs: 12                      # The most epochs of a fit. Each ends with a validation.
  patience: 6                     # Stop after this many epochs without a lower validation error.
  learning_rate: 0.01             # AdamW's highest learning rate. Tuned.
  weight_decay: 0.01              # AdamW's weight decay. Tuned.
  stride_s: 10                    # The net steps once in this many seconds, on the means of its inputs over them.
  truncation: 50                  # How many of the net's steps a gradient reaches back. The state is carried on.

# An EKF on a one-RC model that is identified online (Zhou 2021).
ekf:
  enabled: false                  # Train, evaluate and register this estimator.
  trials: 40                      # Optuna trials. The first is the settings below; 0 keeps them as they are.
  soc_noise: 5.0e-05              # Standard deviation that each second adds to the SOC.
  polarisation_noise_v: 0.0003    # Standard deviation that each second adds to the voltage of an RC pair.
  voltage_noise_v: 0.05           # Standard deviation of the voltage's error; an adaptive filter adds its own estimate to it.
  forgetting: 0.99                # Forgetting factor of the recursive least squares.
  anchor_s: 300.0                 # The circuit fitted to the training runs weighs as much as this many seconds of driving.

# The EKF of ekf, fused with a net at low SOC (Zhou 2021).
ekf_fnn:
  enabled: false                  # Train, evaluate and register this estimator. It needs `ekf`.
  trials: 20                      # Optuna trials of the fusion. The first is the settings below; 0 keeps them as they are.
  hidden: 15                      # Units in each of the net's two hidden layers.
  iterations: 300                 # L-BFGS iterations for the net of each temperature.
  net_share: 0.7                  # How far the fusion moves from the EKF's estimate to the net's.
  bound_sigmas: 3.0               # The net is held within this many of the EKF's standard deviations of the EKF's estimate.
  smoothing_s: 60.0               # Time constant with which the fused SOC, otherwise counted, follows the net.

# An adaptive EKF with a moving window (ElMenshawy 2024).
aekf:
  enabled: false                  # Train, evaluate and register this estimator.
  trials: 40                      # Optuna trials. The first is the settings below; 0 keeps them as they are.
  soc_noise: 5.0e-05              # Standard deviation that each second adds to the SOC.
  polarisation_noise_v: 0.0003    # Standard deviation that each second adds to the voltage of an RC pair.
  voltage_noise_v: 0.05           # Standard deviation of the voltage's error; an adaptive filter adds its own estimate to it.
  window: 20                      # Seconds of innovations from which the noise is estimated.

# An adaptive EKF with two forgetting factors (ElMenshawy 2024).
dff_aekf:
  enabled: false                  # Train, evaluate and register this estimator.
  trials: 40                      # Optuna trials. The first is the settings below; 0 keeps them as they are.
  soc_noise: 5.0e-05              # Standard deviation that each second adds to the SOC.
  polarisation_noise_v: 0.0003    # Standard deviation that each second adds to the voltage of an RC pair.
  voltage_noise_v: 0.05           # Standard deviation of the voltage's error; an adaptive filter adds its own estimate to it.
  process_forgetting: 0.98        # Forgetting factor of the process noise.
  voltage_forgetting: 0.98        # Forgetting factor of the measurement noise.

# An adaptive EKF with three forgetting factors (ElMenshawy 2024).
tff_aekf:
  enabled: false                  # Train, evaluate and register this estimator.
  trials: 40                      # Optuna trials. The first is the settings below; 0 keeps them as they are.
  soc_noise: 5.0e-05              # Standard deviation that each second adds to the SOC.
  polarisation_noise_v: 0.0003    # Standard deviation that each second adds to the voltage of an RC pair.
  voltage_noise_v: 0.05           # Standard deviation of the voltage's error; an adaptive filter adds its own estimate to it.
  process_forgetting: 0.98        # Forgetting factor of the process noise.
  voltage_forgetting: 0.98        # Forgetting factor of the measurement noise.
  least_forgetting: 0.98          # The lowest that the covariance's forgetting factor falls.
  base_error_v: 0.05              # The voltage residual at which that factor has gone a tenth of the way to its lowest.

# The output of narx, filtered by an adaptive square-root cubature filter (Takyi-Aninakwa 2023).
narx_awsckf:
  enabled: false                  # Train, evaluate and register this estimator. It needs `narx`.
  trials: 40                      # Optuna trials. The first is the settings below; 0 keeps them as they are.
  soc_noise: 0.0001               # Standard deviation that each second adds to the counted SOC, before adaptation.
  narx_noise: 0.01                # Standard deviation of the NARX's output, before adaptation.
  gain_exponent: 1.0              # The power to which the Kalman gain is raised; higher trusts the counted charge more.
  window: 5                       # Seconds of innovations from which the noise is estimated.

# Baseline: an LSTM.
lstm:
  enabled: false                  # Train and evaluate this estimator.
  trials: 4                       # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 24              # Random profiles per temperature, simulated with the cell model; 0 needs no cell model.
  simulated_share: 0.5            # The share of the training examples that is drawn from them. Tuned.
  units: 16                       # The width of each hidden layer.
  start_from: null                # A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from.
  start_temperature_c: null       # Start from the parent's net nearest this temperature; by default, nearest the one being trained.
  frozen_layers: 0                # 1 keeps the weights of the parent's recurrent layer, and trains only the output.
  epochs: 12                      # The most epochs of a fit. Each ends with a validation.
  patience: 6                     # Stop after this many epochs without a lower validation error.
  learning_rate: 0.01             # AdamW's highest learning rate. Tuned.
  weight_decay: 0.01              # AdamW's weight decay. Tuned.
  stride_s: 10                    # The net steps once in this many seconds, on the means of its inputs over them.
  truncation: 50                  # How many of the net's steps a gradient reaches back. The state is carried on.

# Baseline: a GRU.
gru:
  enabled: false                  # Train and evaluate this estimator.
  trials: 4                       # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 24              # Random profiles per temperature, simulated with the cell model; 0 needs no cell model.
  simulated_share: 0.5            # The share of the training examples that is drawn from them. Tuned.
  units: 16                       # The width of each hidden layer.
  start_from: null                # A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from.
  start_temperature_c: null       # Start from the parent's net nearest this temperature; by default, nearest the one being trained.
  frozen_layers: 0                # 1 keeps the weights of the parent's recurrent layer, and trains only the output.
  epochs: 12                      # The most epochs of a fit. Each ends with a validation.
  patience: 6                     # Stop after this many epochs without a lower validation error.
  learning_rate: 0.01             # AdamW's highest learning rate. Tuned.
  weight_decay: 0.01              # AdamW's weight decay. Tuned.
  stride_s: 10                    # The net steps once in this many seconds, on the means of its inputs over them.
  truncation: 50                  # How many of the net's steps a gradient reaches back. The state is carried on.

# Baseline: a bidirectional LSTM over a trailing window.
bilstm:
  enabled: false                  # Train and evaluate this estimator.
  trials: 4                       # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 24              # Random profiles per temperature, simulated with the cell model; 0 needs no cell model.
  simulated_share: 0.5            # The share of the training examples that is drawn from them. Tuned.
  units: 16                       # The width of each hidden layer.
  start_from: null                # A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from.
  start_temperature_c: null       # Start from the parent's net nearest this temperature; by default, nearest the one being trained.
  frozen_layers: 0                # 1 keeps the weights of the parent's recurrent layer, and trains only the output.
  epochs: 12                      # The most epochs of a fit. Each ends with a validation.
  patience: 6                     # Stop after this many epochs without a lower validation error.
  learning_rate: 0.01             # AdamW's highest learning rate. Tuned.
  weight_decay: 0.01              # AdamW's weight decay. Tuned.
  stride_s: 10                    # The net steps once in this many seconds, on the means of its inputs over them.
  window: 24                      # How many of the latest means the net reads, forwards and backwards.

# Baseline: a feedforward net trained by particle swarm.
pso_fnn:
  enabled: false                  # Train and evaluate this estimator.
  trials: 4                       # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 24              # Random profiles per temperature, simulated with the cell model; 0 needs no cell model.
  simulated_share: 0.5            # The share of the training examples that is drawn from them. Tuned.
  units: 8                        # The width of each hidden layer.
  start_from: null                # A model (a models:/ URI or a folder) whose weights, and so whose sizes, training starts from.
  start_temperature_c: null       # Start from the parent's net nearest this temperature; by default, nearest the one being trained.
  frozen_layers: 0                # How many of the parent's layers, counted from the input, keep their weights.
  window: 3                       # How many of the latest samples of current and voltage are inputs.
  averages_s: [10.0, 40.0, 160.0, 640.0]  # The time constants of the running averages of current and voltage.
  particles: 30                   # The size of the swarm.
  iterations: 300                 # How often the swarm moves.
  inertia: 0.7                    # The share of its velocity that a particle keeps. Tuned.
  attraction: 1.5                 # The pull towards a particle's own best place and towards the swarm's. Tuned.

# Baseline: a least-squares support vector machine.
lssvm:
  enabled: false                  # Train and evaluate this estimator.
  trials: 12                      # Optuna trials per temperature; 0 or 1 trains once with the settings as given.
  simulated_runs: 24              # Random profiles per temperature, simulated with the cell model; 0 needs no cell model.
  simulated_share: 0.5            # The share of the training examples that is drawn from them. Tuned.
  window: 3                       # How many of the latest samples of current and voltage are inputs.
  averages_s: [10.0, 40.0, 160.0, 640.0]  # The time constants of the running averages of current and voltage.
  support_vectors: 300            # How many training examples the kernel expansion keeps.
  kernel_width: 20.0              # The width of the Gaussian kernel, in standard deviations of the inputs. Tuned.
  stretch: 15.0                   # How much narrower the kernel is in the direction in which the SOC rises. Tuned.
  regularisation: 1.0e-08         # The penalty on the weights, beside the mean squared error. Tuned.

# Estimators of your own, such as {my_filter: {module: plugins/my_filter.py, settings: {gain: 0.1}}}.
custom: {}

# The scoring on test runs, and the report.
evaluate:
  headline: ensemble              # The estimator that the report opens with; if it is not trained, the one that ranks first.
  forecast: [narx_lstm]           # Estimators whose forecast error is shown beside the headline's, if they are trained.
  trace_points: 300               # Points in each trace that `dvc plots` draws.

# The ONNX graphs and their parity check.
export:
  tolerance_soc: 0.001            # An estimator is not exported if its ONNX graph strays further than this from Python on a test run.
  replay_runs: 6                  # How many validation runs a model carries, spread over temperature, for verifying later exports.

# Where the work runs. Changing it reruns nothing.
compute:
  workers: 0                      # Local worker processes; 0 is one per core, up to 8.
  scheduler: null                 # A Dask scheduler's address, to run trials and per-temperature training on a cluster.
  timeout_s: 30.0                 # How long the scheduler may be silent, or without a worker, before the stage fails.
  accelerator: cpu                # Where nets train: cpu, gpu, mps or auto.
