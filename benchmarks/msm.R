# Fit the model of tests/reference/phase3/hmm.yml with msm, and print the fit as one line of JSON.
#
#   Rscript benchmarks/msm.R tests/reference/phase3/data.csv
#
# State 1 is negative and state 2 positive. A missing culture stays in the data as a censored row, so
# that the intensities step at the scheduled visits. msm needs starting values; these are round guesses.
suppressMessages({
  library(msm)
  library(jsonlite)
})

cultures <- read.csv(commandArgs(trailingOnly = TRUE)[1])
cultures <- cultures[order(cultures$patient, cultures$week), ]
cultures$state <- c(negative = 1, positive = 2, missing = 99)[cultures$culture]
cultures$arm <- relevel(factor(cultures$arm), "control")
cultures$piece <- cut(cultures$week, c(0, 4, 8, 26, Inf), right = FALSE, labels = c(0, 4, 8, 26))

clock <- system.time(
  fit <- msm(
    state ~ week, subject = patient, data = cultures,
    qmatrix = rbind(c(0, 0.02), c(0.2, 0)),
    ematrix = rbind(c(0, 0.02), c(0.05, 0)),
    initprobs = c(0.05, 0.95), est.initprobs = TRUE,
    covariates = ~ arm + piece, center = FALSE,
    censor = 99, censor.states = c(1, 2),
    method = "BFGS", control = list(fnscale = 15000, maxit = 10000, reltol = 1e-10, trace = 1, REPORT = 5)
  )
)

free <- fit$paramdata$optpars
cat(toJSON(list(
  msm = as.character(packageVersion("msm")),
  seconds = clock[["user.self"]] + clock[["sys.self"]],
  evaluations = as.list(fit$opt$counts),
  convergence = fit$opt$convergence,
  minus2loglik = fit$minus2loglik,
  sensitivity = fit$Ematrices$baseline[2, 2],
  specificity = fit$Ematrices$baseline[1, 1],
  parameters = names(fit$estimates)[free],
  estimates = unname(fit$estimates[free]),
  se = if (fit$foundse) unname(sqrt(diag(fit$covmat))[free]),
  hazard_ratios = lapply(hazard.msm(fit), as.data.frame)
), digits = NA, auto_unbox = TRUE), "\n")
