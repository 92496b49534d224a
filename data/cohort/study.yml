format: 1
title: Simulated cohort with twelve weekly cultures
simulated: true
seed: 2022
data: {file: cultures.csv, id: patient, arm: smear_group, culture: "culture_{visit}"}
reference_arm: smear positive
time_unit: week
windows: {Weeks 0-3: [0, 3], Weeks 4-7: [4, 7], Weeks 8-11: [8, 11]}
endpoint: {type: confirmed_conversion, times: [4, 8], horizon: 10}
analyses:
  - {name: twofold, method: twofold, role: primary, imputations: 50, covariates: [age, hiv, cavity]}
  - {name: twofold_adjusted, method: twofold, imputations: 50, adjust: [age, hiv, cavity]}
  - name: fcs_previous_only
    method: fcs
    imputations: 50
    by_arm: false
    before: 1
    after: 0
    covariates: [age, hiv, cavity]
  - {name: available_case, method: available_case}
  - {name: locf, method: locf}
  - {name: observed, method: observed}
