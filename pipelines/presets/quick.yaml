# A first model in minutes, with next to no tuning
fnn: {trials: 0}
narx_lstm: {trials: 0}
identify: {trials: 0, nets: {trials: 0}}
cdkf: {trials: 10}
narx: {trials: 0}
ensemble: {trials: 0}
