# The design that the example's data were drawn from. `tbkit simulate cohort` repeats it.
format: 1
title: Simulated cohorts with twelve weekly cultures
seed: 2022
design:
  arms: {smear positive: 182, smear negative: 56}
  visits: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]
  conversion:
    smear positive: [0.03, 0.05, 0.08, 0.12, 0.16, 0.2, 0.24, 0.28, 0.3, 0.32, 0.34]
    smear negative: [0.08, 0.13, 0.19, 0.27, 0.34, 0.4, 0.46, 0.51, 0.54, 0.56, 0.58]
  relapse: [0.3, 0.3, 0.25, 0.2, 0.16, 0.13, 0.1, 0.08, 0.06, 0.05, 0.05]
  covariates:
    age: {mean: 38, sd: 11, conversion: -0.15}
    sex: {levels: {female: 0.4, male: 0.6}, conversion: {male: -0.1}}
    hiv: {share: 0.28, conversion: 0.3}
    cavity: {share: 0.33, conversion: -0.5, missing: 0.06}
missing:
  dropout: {share: 0.1, covariates: {hiv: 0.4}}
  gaps: {share: 0.1, last_positive: -0.4, covariates: {hiv: 0.5}}
  contamination: {share: 0.1, last_positive: -0.7}
endpoint: {type: confirmed_conversion, times: [8], horizon: 10}
replicates: 500
analyses:
  - {name: twofold, method: twofold, role: primary, imputations: 20, covariates: [hiv]}
  - {name: available_case, method: available_case}
  - {name: locf, method: locf}
  - {name: observed, method: observed}
