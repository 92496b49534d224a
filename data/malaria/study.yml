format: 1
title: Simulated malaria efficacy trial with mixed genotypes
simulated: true
seed: 2005
data:
  file: outcomes.csv
  id: patient
  arm: arm
  outcome: outcome
  codes: {positive: [recrudescence], negative: [cured], missing: [mixed]}
reference_arm: CQSP
endpoint: {type: binary}
analyses:
  - {name: fcs, method: fcs, role: primary, imputations: 50, covariates: [site, under_five, log_density]}
  - {name: complete_case, method: complete_case}
  - {name: missing_negative, method: missing_negative}
  - {name: missing_positive, method: missing_positive}
