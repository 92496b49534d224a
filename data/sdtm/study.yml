format: 1
title: Simulated trial in CDISC SDTM, with solid and liquid cultures
simulated: true
seed: 2024
data:
  file: mb.csv
  patients: dm.csv
  sdtm: {test: MTBCMPLX, specimen: SPUTUM, smear_test: AFB, disposition: ds.csv}
  media: ["MICROBIAL CULTURE, LIQUID", "MICROBIAL CULTURE, SOLID"]
  combine: any_positive
reference_arm: Standard
time_unit: week
labels:
  AGE: age (years)
  SEX: {label: sex, levels: {F: female, M: male}}
endpoint: {type: confirmed_conversion, times: [8], horizon: 8}
analyses:
  - {name: twofold, method: twofold, role: primary, imputations: 50, covariates: [AGE, SEX]}
  - {name: observed, method: observed}
  - {name: missing_positive, method: missing_positive}
