# The design that the example's data were drawn from. `tbkit simulate malaria` repeats it.
format: 1
title: Simulated malaria efficacy trials with mixed genotypes
seed: 2005
design:
  arms: {CQSP: 1024, AQSP: 1024}
  positive: {CQSP: 0.51, AQSP: 0.16}
  covariates:
    site:
      levels: {A: 0.17, B: 0.17, C: 0.17, D: 0.17, E: 0.16, F: 0.16}
      positive: {A: 1.0, B: -0.1, D: -0.1, E: 0.4, F: -0.6}
    under_five: {share: 0.7, positive: 0.7}
    log_density: {mean: 4.3, sd: 0.55, positive: 0.55}
    temperature: {mean: 37.9, sd: 0.9, positive: 0.1}
missing:
  gaps:
    share: {CQSP: 0.33, AQSP: 0.17}
    covariates: {site: {B: -0.3, C: 0.5, D: 0.1, E: 1.1, F: 0.5}, under_five: 0.4, log_density: 0.7}
endpoint: {type: binary}
replicates: 200
analyses:
  - {name: doubly_robust, method: doubly_robust, role: primary, covariates: [site, under_five, log_density]}
  - {name: complete_case, method: complete_case}
  - {name: missing_negative, method: missing_negative}
planning: {power: 0.9}
