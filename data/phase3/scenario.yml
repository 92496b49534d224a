# The design that the example's data were drawn from. `tbkit simulate phase3` repeats it.
format: 1
title: Simulated phase III non-inferiority trials
seed: 2018
design:
  arms: {control: 590, isoniazid: 609, ethambutol: 586}
  visits: [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 17, 22, 26, 39, 52, 65, 78]
  positive: 0.97
  conversion:
    control: [0.07, 0.08, 0.1, 0.12, 0.2, 0.23, 0.25, 0.27, 0.7, 0.7, 0.6, 0.4, 0.15, 0.15, 0.15, 0.15]
    isoniazid: &shorter [0.08, 0.1, 0.12, 0.15, 0.24, 0.28, 0.3, 0.32, 0.75, 0.72, 0.5, 0.3, 0.15, 0.15, 0.15, 0.15]
    ethambutol: *shorter
  relapse:
    control: [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.01, 0.01, 0.008, 0.008, 0.03, 0.025, 0.015, 0.01]
    isoniazid: [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.01, 0.01, 0.012, 0.015, 0.04, 0.03, 0.015, 0.01]
    ethambutol: [0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.01, 0.01, 0.02, 0.03, 0.07, 0.045, 0.02, 0.012]
  death: 0.025
  sensitivity: 0.96
  specificity: 0.985
  covariates:
    centre: {levels: {A: 0.3, B: 0.25, C: 0.2, D: 0.15, E: 0.1}, conversion: {B: 0.15, D: -0.2}, relapse: {C: 0.25, E: -0.2}}
    age: {mean: 36, sd: 10, conversion: -0.08}
    sex: {levels: {female: 0.3, male: 0.7}, relapse: {male: 0.25}}
    weight: {mean: 53, sd: 8, relapse: -0.15}
    hiv: {share: 0.07, relapse: 0.5}
    cavity: {share: 0.72, conversion: -0.35, relapse: 0.4}
missing:
  dropout: {share: {control: 0.1, isoniazid: 0.12, ethambutol: 0.11}, last_positive: 0.5, covariates: {sex: {male: 0.3}}}
  gaps: {share: 0.06, covariates: {centre: {C: 0.4, E: -0.3}}}
  contamination: {share: 0.07, last_positive: -0.5}
endpoint: {type: unfavourable}
confidence: 0.975
margin: 0.06
replicates: 200
analyses:
  - {name: twofold, method: twofold, role: primary, imputations: 20}
  - {name: observed, method: observed}
  - {name: complete_case, method: complete_case}
  - {name: missing_positive, method: missing_positive}
