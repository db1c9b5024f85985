# The pipeline. Its settings are in params.yaml; `dvc repro` runs the stages whose inputs have changed.
# .socml/code holds a hash of the code behind each stage. No training stage depends on data/prepared/test.
# The commands need socml on the PATH: activate its environment, or use `socml run`.
stages:
  check:
    desc: Validate params.yaml, and hash the code of each stage
    cmd: socml stage check
    always_changed: true
    outs: [.socml/code]
  prepare:
    desc: Read the cycler files, resample them to 1 Hz and label SOC
    cmd: socml stage prepare
    deps: [.socml/code/prepare, data/raw]
    params: [cell, data]
    outs: [data/prepared]
  identify:
    desc: Fit the OCV and the circuit model
    cmd: socml stage identify
    deps: [.socml/code/identify, data/prepared/fit]
    params: [seed, identify]
    outs: [models/cell]
  narx:
    desc: Train the NARX
    cmd: socml stage narx
    deps: [.socml/code/narx, data/prepared/fit, models/cell]
    params: [seed, narx]
    outs: [models/narx]
  cdkf:
    desc: Tune the CDKF
    cmd: socml stage cdkf
    deps: [.socml/code/cdkf, data/prepared/fit, models/cell]
    params: [seed, cdkf]
    outs: [models/cdkf]
  fnn:
    desc: Train the feedforward net
    cmd: socml stage fnn
    deps: [.socml/code/fnn, data/prepared/fit, models/cell]
    params: [seed, fnn]
    outs: [models/fnn]
  narx_lstm:
    desc: Train the LSTM over the NARX
    cmd: socml stage narx_lstm
    deps: [.socml/code/narx_lstm, data/prepared/fit, models/cell, models/narx]
    params: [seed, narx_lstm]
    outs: [models/narx_lstm]
  filters:
    desc: Tune the EKF family
    cmd: socml stage filters
    deps: [.socml/code/filters, data/prepared/fit, models/cell]
    params: [seed, ekf, aekf, dff_aekf, tff_aekf]
    outs: [models/filters]
  ekf_fnn:
    desc: Train the EKF with a net for low SOC
    cmd: socml stage ekf_fnn
    deps: [.socml/code/ekf_fnn, data/prepared/fit, models/cell, models/filters]
    params: [seed, ekf_fnn]
    outs: [models/ekf_fnn]
  narx_awsckf:
    desc: Tune the cubature filter over the NARX
    cmd: socml stage narx_awsckf
    deps: [.socml/code/narx_awsckf, data/prepared/fit, models/cell, models/narx]
    params: [seed, narx_awsckf]
    outs: [models/narx_awsckf]
  baselines:
    desc: Train the baselines
    cmd: socml stage baselines
    deps: [.socml/code/baselines, data/prepared/fit, models/cell]
    params: [seed, lstm, gru, bilstm, pso_fnn, lssvm]
    outs: [models/baselines]
  custom:
    desc: Train the estimators of your own
    cmd: socml stage custom
    deps: [.socml/code/custom, data/prepared/fit, models/cell]
    params: [seed, custom]
    outs: [models/custom]
  gather:
    desc: Collect the ensemble's members, so that calibrate depends on no other estimator
    cmd: socml stage gather
    deps:
      - models/narx
      - models/cdkf
      - models/fnn
      - models/narx_lstm
      - models/filters
      - models/ekf_fnn
      - models/narx_awsckf
      - models/baselines
      - models/custom
    params: [ensemble]
    outs: [.socml/members]
  calibrate:
    desc: Weigh the ensemble's members
    cmd: socml stage calibrate
    deps: [.socml/code/calibrate, data/prepared/fit, models/cell, .socml/members]
    params: [seed, ensemble]
    outs: [models/calibrate]
  evaluate:
    desc: Score every estimator on the test runs, and write the report
    cmd: socml stage evaluate
    deps: [.socml/code/evaluate, data/prepared, models]
    params: [evaluate]
    outs:
      - reports/runs.csv
      - reports/report.html
      - reports/figures
      - reports/plots
      # For all of its figures: dvc metrics diff --targets reports/metrics.json
      - reports/metrics.json: {cache: false}
    metrics:
      - reports/summary.json: {cache: false}
  export:
    desc: Write the ONNX graphs, and check them against Python
    cmd: socml stage export
    deps: [.socml/code/export, data/prepared, models]
    params: [export]
    outs: [exports]
  register:
    desc: Log the runs, and register each model that the store does not hold yet
    cmd: socml stage register
    always_changed: true
    deps: [exports, models, reports/metrics.json]
plots:
  - Leaderboard:
      template: pipelines/plots/bars.json
      x: estimator
      y: {reports/plots/leaderboard.csv: mae_pct}
      y_label: MAE (points)
  - Error by temperature:
      template: pipelines/plots/lines.json
      x: temperature_c
      y: {reports/plots/temperature.csv: mae_pct}
      x_label: temperature (°C)
      y_label: MAE (points)
  - Error since power-on:
      template: pipelines/plots/course.json
      x: time_s
      y: {reports/plots/course.csv: mae_pct}
      x_label: time (s)
      y_label: mean error (points)
  - Width of the 3-sigma band:
      template: pipelines/plots/course.json
      x: time_s
      y: {reports/plots/course.csv: band_width_pct}
      x_label: time (s)
      y_label: mean width (points)
  - Error on the median run:
      template: pipelines/plots/trace.json
      x: time_s
      y: {reports/plots/trace.csv: error_pct}
      x_label: time (s)
      y_label: error (points)
  - reports/figures/overview.png
