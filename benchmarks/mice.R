# Times mice from a wide table to a pooled result. `mice_peer.py` writes the table and calls this.
# Arguments: table, imputations, sweeps, visits on each side that predict a visit, by arm (0 or 1), summary.
# The table has `arm` (0 is the reference), any covariates, and a 0/1 column `v<time>` for each visit.
suppressMessages({library(mice); library(survival)})
args <- commandArgs(TRUE)
wide <- read.csv(args[1])
m <- as.integer(args[2]); sweeps <- as.integer(args[3]); reach <- as.integer(args[4])
by_arm <- args[5] == "1"
visits <- grep("^v[0-9]", names(wide), value = TRUE)
times <- as.numeric(sub("v", "", visits))
wide[visits] <- lapply(wide[visits], factor, levels = 0:1)
wide$arm <- factor(wide$arm)

impute <- function(part) {
  predictors <- matrix(0, ncol(part), ncol(part), dimnames = list(names(part), names(part)))
  distance <- abs(outer(seq_along(visits), seq_along(visits), "-"))
  predictors[visits, ] <- 1
  predictors[visits, visits] <- distance > 0 & distance <= reach
  if (by_arm) predictors[, "arm"] <- 0
  method <- ifelse(names(part) %in% visits & colSums(is.na(part)) > 0, "logreg", "")
  suppressWarnings(mice(part, m = m, maxit = sweeps, method = method, predictorMatrix = predictors,
                        printFlag = FALSE, remove.constant = FALSE, remove.collinear = FALSE))
}

results <- function(data) sapply(data[visits], function(column) column == "1")

risk_difference <- function(data) {
  y <- results(data)
  cured <- rep(FALSE, nrow(y))
  for (k in 2:ncol(y)) cured <- ifelse(y[, k] == y[, k - 1], !y[, k], cured)
  risk <- tapply(!cured | y[, ncol(y)], data$arm, mean)
  variance <- risk * (1 - risk) / table(data$arm)
  cbind(risk[-1] - risk[1], variance[-1] + variance[1])
}

survival_summaries <- function(data) {
  y <- results(data)
  pair <- !y[, -1] & !y[, -ncol(y)]
  event <- rowSums(pair) > 0
  time <- ifelse(event, times[max.col(pair, "first")], max(times))
  cox <- coxph(Surv(time, event) ~ data$arm)
  curves <- survfit(Surv(time, event) ~ data$arm)
  means <- summary(curves, rmean = 7)$table
  at <- summary(curves, times = 6, extend = TRUE)
  rbind(c(coef(cox), vcov(cox)), c(diff(means[, "rmean"]), sum(means[, "se(rmean)"]^2)), cbind(at$surv, at$std.err^2))
}

set.seed(1)
spent <- system.time({
  fits <- lapply(if (by_arm) split(wide, wide$arm) else list(wide), impute)
  each <- lapply(seq_len(m), function(i) match.fun(args[6])(do.call(rbind, lapply(fits, complete, i))))
  pooled <- sapply(seq_len(nrow(each[[1]])), function(row) {
    pool.scalar(sapply(each, `[`, row, 1), sapply(each, `[`, row, 2), n = nrow(wide))$qbar
  })
})
cat(sprintf('{"seconds": %f, "first_estimate": %f}\n', spent[["user.self"]] + spent[["sys.self"]], pooled[1]))
