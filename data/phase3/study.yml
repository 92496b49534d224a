format: 1
title: Simulated phase III non-inferiority trial
simulated: true
seed: 2018
confidence: 0.975
data:
  file: cultures.csv
  patients: patients.csv
  id: patient
  arm: arm
  visit: week
  culture: culture
reference_arm: control
visits: [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 17, 22, 26, 39, 52, 65, 78]
time_unit: week
windows: {Weeks 0-4: [0, 4], Weeks 5-8: [5, 8], Weeks 12-26: [12, 26], Weeks 39-78: [39, 78]}
endpoint: {type: unfavourable}
margin: 0.06
analyses:
  - {name: twofold, method: twofold, role: primary, population: mitt, imputations: 50, adjust: [centre]}
  - {name: twofold_per_protocol, method: twofold, population: per_protocol, imputations: 50, adjust: [centre]}
  - {name: observed, method: observed, population: mitt}
  - {name: complete_case, method: complete_case, population: mitt}
  - {name: best_case, method: best_case, population: mitt}
  - {name: worst_case, method: worst_case, population: mitt}
