# Bootstraps weighting, G-computation and the doubly robust estimate with glm, for bench_weighting.py.
# Arguments: a CSV of arm, failed (NA if missing) and covariates; the number of resamples.
# The three estimators share each resample's four fits, which favours R.
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1], stringsAsFactors = TRUE)
terms <- setdiff(names(d), c("arm", "failed"))
d$seen <- !is.na(d$failed)

differences <- function(d) {
  risks <- sapply(0:1, function(arm) {
    own <- d$arm == arm
    w <- d$seen[own] / fitted(glm(reformulate(terms, "seen"), binomial, d[own, ]))
    q <- predict(glm(reformulate(terms, "failed"), binomial, d[own & d$seen, ]), d, type = "response")
    y <- ifelse(d$seen, d$failed, 0)[own]
    c(weighted.mean(y, w), mean(q), mean(q[own] + w * (y - q[own])))
  })
  risks[, 2] - risks[, 1]
}

set.seed(1)
rows <- split(seq_len(nrow(d)), d$arm)
estimates <- differences(d)
time <- system.time(draws <- replicate(
  as.integer(arguments[2]), differences(d[unlist(lapply(rows, sample, replace = TRUE)), ])
))
cat(jsonlite::toJSON(list(seconds = sum(time[1:2]), estimates = estimates, se = apply(draws, 1, sd)),
                     auto_unbox = TRUE, digits = 10), "\n")
