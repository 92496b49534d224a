format: 1
title: Two visits with counts chosen so that each answer has a closed form
simulated: true
seed: 1
data: {file: data.csv, id: patient, arm: arm, culture: "week{visit}"}
reference_arm: control
endpoint: {type: status_at, visit: 2}
analyses:
  - {name: hot_deck, method: hot_deck, imputations: 200}
  - {name: windows, method: window_imputation, imputations: 200}
  - {name: mar, method: reference_based, imputations: 200, thin: 4}
  - {name: j2r, method: reference_based, strategy: j2r, imputations: 200, thin: 4}
  - {name: cir, method: reference_based, strategy: cir, imputations: 200, thin: 4}
  - {name: cr, method: reference_based, strategy: cr, imputations: 200, thin: 4}
  - {name: lmcf, method: reference_based, strategy: lmcf, imputations: 200, thin: 4}
