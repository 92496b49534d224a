# The design that the example's data were drawn from. `tbkit simulate phase2` repeats it.
format: 1
title: Simulated phase II trials with eight weekly cultures and smears
seed: 2015
design:
  arms: {ethambutol: 72, moxifloxacin: 74}
  visits: [1, 2, 3, 4, 5, 6, 7, 8]
  positive: {ethambutol: 0.95, moxifloxacin: 0.88}
  conversion:
    ethambutol: [0.12, 0.17, 0.22, 0.28, 0.35, 0.4, 0.45]
    moxifloxacin: [0.2, 0.28, 0.35, 0.42, 0.5, 0.56, 0.6]
  relapse: [0.3, 0.25, 0.2, 0.16, 0.12, 0.09, 0.07]
  smear: {sensitivity: 0.75, specificity: 0.8}
  covariates:
    cavity: {share: 0.69, positive: 0.5, conversion: -0.6}
missing:
  dropout: 0.04
  gaps: {share: 0.03, covariates: {cavity: -0.3}}
  contamination: {share: 0.1, last_positive: -0.5}
endpoint: {type: sustained_conversion, times: [5]}
replicates: 200
analyses:
  - {name: benchmark, method: tilt, role: primary, adjust: [cavity], resamples: 99, grid: []}
  - {name: twofold, method: twofold, imputations: 20, adjust: [cavity]}
  - {name: observed, method: observed, adjust: [cavity]}
  - {name: missing_positive, method: missing_positive, adjust: [cavity]}
