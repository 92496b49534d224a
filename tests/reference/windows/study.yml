format: 1
title: Simulated trial for the visit-window models
simulated: true
seed: 1
data: {file: data.csv, id: patient, arm: arm, culture: "week{visit}", codes: {positive: [pos], negative: [neg]}}
reference_arm: control
windows: {Weeks 1-5: [1, 5], Weeks 6-10: [6, 10], Weeks 11-15: [11, 15], Weeks 16-20: [16, 20]}
endpoint: {type: unfavourable}
analyses:
  - {name: weighted, method: weighted_gee, role: primary, adjust: [age], by_arm: false}
  - {name: independence, method: gee}
  - {name: exchangeable, method: gee, correlation: exchangeable}
  - {name: ar1, method: gee, correlation: ar1}
  - {name: unstructured, method: gee, correlation: unstructured}
  - {name: independence_adjusted, method: gee, adjust: [age, site]}
  - {name: exchangeable_adjusted, method: gee, correlation: exchangeable, adjust: [age, site]}
  - {name: ar1_adjusted, method: gee, correlation: ar1, adjust: [age, site]}
  - {name: unstructured_adjusted, method: gee, correlation: unstructured, adjust: [age, site]}
  - {name: poisson, method: poisson, adjust: [age], standard_errors: model}
