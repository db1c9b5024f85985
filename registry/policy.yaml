# What a version must pass to become the champion. Errors are in percentage points of SOC.
# These limits catch a broken model, not a hard cell: tighten them to what your product needs.
format: 1

# Whether `socml retrain` promotes a challenger that passes. If false, it waits for `socml promote`.
promote_on_retrain: true

# Every rule that matches applies, to each of its scenarios. `mean` bounds the mean over the test runs, and
# `each_temperature` the mean at every tested temperature. A rule without `estimators` or `scenarios` covers
# them all, and `from_c` and `to_c` narrow it to a range of temperatures.
limits:
  # A constant output is 20 to 25 points off.
  - {metric: mae_pct, scenarios: [known_start], mean: 15, each_temperature: 30}
  - {metric: mae_pct, scenarios: [current_bias, sensor_noise], mean: 20, each_temperature: 35}
  # A lone net or a plain filter may never recover from a wrong start on a flat voltage curve.
  - {metric: mae_pct, scenarios: [offset_start, blind_start], mean: 50}
  - {metric: mae_pct, estimators: [ensemble, cdkf], mean: 15, each_temperature: 25}
  # The share of samples outside the estimator's own 3-sigma band.
  - {metric: outside_3sigma_pct, scenarios: [known_start], mean: 99}
  - {metric: outside_3sigma_pct, estimators: [ensemble, cdkf], mean: 80}

# In each scenario, the challenger's MAE may be at most champion's * (1 + share) + the margin.
regression:
  share: 0.1
  margin_pct: 0.1
  each_temperature_margin_pct: 1.0

# The largest difference in SOC, as a fraction, between the ONNX graph and the Python estimator.
parity_soc: 0.001

# Per cell and per step; null sets no limit. Flash is the export's estimate until
# `socml export --verify cortex-m4` has measured the version, which the last two limits need.
footprint:
  state_bytes: 16384
  flash_bytes: 2097152
  stack_bytes: null
  instructions_per_step: null
