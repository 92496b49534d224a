format: 1
title: Simulated phase II trial with eight weekly cultures and smears
simulated: true
seed: 2015
data: {file: cultures.csv, id: patient, arm: arm, visit: week, culture: culture, smear: smear}
reference_arm: ethambutol
time_unit: week
endpoint: {type: sustained_conversion, times: [3, 5, 8]}
analyses:
  - {name: twofold, method: twofold, role: primary, imputations: 50, adjust: [cavity]}
  - {name: observed, method: observed, adjust: [cavity]}
  - {name: missing_positive, method: missing_positive, adjust: [cavity]}
  - {name: missing_negative, method: missing_negative, adjust: [cavity]}
