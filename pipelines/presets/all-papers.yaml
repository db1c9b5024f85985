# Every estimator of the five papers, and the baselines
ekf: {enabled: true}
ekf_fnn: {enabled: true}
aekf: {enabled: true}
dff_aekf: {enabled: true}
tff_aekf: {enabled: true}
narx_awsckf: {enabled: true}
lstm: {enabled: true}
gru: {enabled: true}
bilstm: {enabled: true}
pso_fnn: {enabled: true}
lssvm: {enabled: true}
