# Writes hmm.json: a small simulated trial, and msm's fits of it. Needs msm and jsonlite. Run it from this folder.
# State 1 is negative and state 2 positive. Missing results stay as censored rows, so that time steps at each visit.
suppressMessages({library(msm); library(jsonlite)})
set.seed(5)
n <- 300; weeks <- c(0, 1, 2, 4, 6, 9, 12)
arm <- rep(0:1, each = n / 2); age <- round(rnorm(n, 0, 1), 1)
states <- matrix(2, n, length(weeks)); states[, 1] <- 1 + rbinom(n, 1, 0.8)
for (k in seq_along(weeks)[-1]) for (i in 1:n) {
  up <- 0.06 * exp(0.4 * arm[i] - 0.03 * weeks[k - 1])
  down <- 0.2 * exp(0.3 * arm[i] - 0.3 * age[i] + 0.05 * weeks[k - 1])
  moves <- MatrixExp(rbind(c(-up, up), c(down, -down)), weeks[k] - weeks[k - 1])
  states[i, k] <- sample(1:2, 1, prob = moves[states[i, k - 1], ])
}
results <- ifelse(runif(length(states)) < c(0.04, 0.07)[states], 3 - states, states)
results <- matrix(results, n); results[, -1][runif(n * (length(weeks) - 1)) < 0.15] <- 99
d <- data.frame(id = rep(1:n, each = length(weeks)), week = weeks, result = c(t(results)),
                arm = rep(arm, each = length(weeks)), age = rep(age, each = length(weeks)))
d$t <- d$week

fit <- function(covariates, ...) {
  msm(result ~ week, subject = id, data = d, qmatrix = rbind(c(0, 0.05), c(0.2, 0)), covariates = covariates,
      center = FALSE, censor = 99, censor.states = 1:2, method = "BFGS",
      control = list(fnscale = 2000, maxit = 5000, reltol = 1e-13), ...)
}
summarise <- function(model) {
  stopifnot(model$opt$convergence == 0)
  q <- qmatrix.msm(model, covariates = list(arm = 1, age = mean(age), t = 4)[model$qcmodel$covlabels])
  list(minus2loglik = model$minus2loglik,
       hazard_ratios = lapply(hazard.msm(model), unname),  # a row per direction: estimate, lower, upper
       intensities = rbind(c(q$estimates[1, 2], q$L[1, 2], q$U[1, 2]), c(q$estimates[2, 1], q$L[2, 1], q$U[2, 1])))
}
hidden <- fit(~ arm + age + t, ematrix = rbind(c(0, 0.05), c(0.05, 0)), initprobs = c(0.2, 0.8), est.initprobs = TRUE)
errors <- ematrix.msm(hidden)
decoded <- viterbi.msm(hidden)
write_json(list(
  msm = as.character(packageVersion("msm")), weeks = weeks, arm = arm, age = age,
  records = apply(results, 1, function(row) paste(c("-", "+", "X")[pmin(row, 3)], collapse = "")),
  hidden = c(summarise(hidden), list(
    accuracy = c(errors$estimates[2, 2], errors$estimates[1, 1]), accuracy_se = c(errors$SE[2, 1], errors$SE[1, 2]),
    smoothed = round(matrix(decoded$pstate[, 2], n, byrow = TRUE)[1:40, ], 5))),
  plain = summarise(fit(~ arm + age))
), "hmm.json", digits = 8, auto_unbox = TRUE)
