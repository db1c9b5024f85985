# What a version must pass to become the champion. Errors are in percentage points of SOC.
# These limits pass a sound model of a hard cell, and fail a useless or overconfident one.
# Tighten them to what your product needs.
format: 3

# Whether `socml retrain` promotes a challenger that passes. If false, it waits for `socml promote`.
promote_on_retrain: true

# Every rule that matches applies, to each of its scenarios. `mean` bounds the mean over the test runs, and
# `each_temperature` the mean at every tested temperature. A rule without `estimators` or `scenarios` covers
# them all, and `from_c` and `to_c` narrow it to a range of temperatures.
limits:
  - {metric: mae_pct, scenarios: [known_start, current_bias, sensor_noise], mean: 4, each_temperature: 8}
  # A bare charge counter never recovers from a wrong start.
  - {metric: mae_pct, scenarios: [offset_start, blind_start], mean: 8, each_temperature: 16}
  # Under a fault, a lone net can be over 10 points off on LFP; a constant output is 20 to 25. Nor need a
  # lone net or a plain filter outgrow `stale_guess` and `glitch`.
  - {metric: mae_pct, scenarios: [aged_cell, voltage_offset, temperature_offset, late_voltage, dropout], mean: 20}
  # The share of samples outside the estimator's own 3-sigma band, and a band too wide to say anything.
  - {metric: outside_3sigma_pct, scenarios: [known_start, offset_start, blind_start, current_bias, sensor_noise], mean: 25}
  - {metric: band_width_pct, scenarios: [known_start], mean: 80}
  # The ensemble is the one to deploy, so it must hold, and know its error, under every fault.
  - metric: mae_pct
    estimators: [ensemble]
    scenarios: &driving [known_start, offset_start, blind_start, current_bias, sensor_noise, aged_cell,
      voltage_offset, temperature_offset, late_voltage, stale_guess, glitch, dropout]
    mean: 4
    each_temperature: 8
  - {metric: outside_3sigma_pct, estimators: [ensemble], scenarios: *driving, mean: 25}
  - {metric: band_width_pct, estimators: [ensemble], scenarios: [known_start], mean: 40}
  # Charging, slow cycles and sleep. Where no test run supplies one of these, it is judged in sample, and
  # where no run does, not at all. The capacity's error is in percent of the true capacity.
  - {metric: mae_pct, estimators: [ensemble], scenarios: [charge_start], mean: 10}
  - {metric: mae_pct, estimators: [ensemble], scenarios: [full_charge], mean: 1.5}
  - {metric: mae_pct, estimators: [ensemble], scenarios: [slow_cycles], mean: 7}
  - {metric: mae_pct, estimators: [ensemble], scenarios: [hidden_charge], mean: 8}
  - {metric: outside_3sigma_pct, estimators: [ensemble], scenarios: [charge_start, full_charge, slow_cycles], mean: 25}
  - {metric: outside_3sigma_pct, estimators: [ensemble], scenarios: [hidden_charge], mean: 50}
  - {metric: capacity_error_pct, estimators: [ensemble], scenarios: [slow_cycles], mean: 15}
  # The gauge is scored in `known_start`, on the test runs that have pulses or reach the cut-off. To bound it:
  # - {metric: power_too_high_pct, scenarios: [known_start], mean: 5}
  # - {metric: energy_error_pct, scenarios: [known_start], mean: 5}

# In each scenario, the challenger's MAE may exceed the champion's by `share` of it, plus the margin.
# It may exceed the best of the earlier champions' by `from_best` times that; null sets no such limit.
regression:
  share: 0.1
  margin_pct: 0.1
  each_temperature_margin_pct: 1.0
  from_best: 2

# The gate warns once the same test runs have judged more promotions of a model than this.
worn_after: 20

# The largest difference in SOC, as a fraction, between the ONNX graph and the Python estimator.
parity_soc: 0.001

# Per cell and per step; null sets no limit. Flash is the export's estimate until
# `socml export --verify cortex-m4` has measured the version, which the last two limits need.
footprint:
  state_bytes: 16384
  flash_bytes: 2097152
  stack_bytes: null
  instructions_per_step: null
