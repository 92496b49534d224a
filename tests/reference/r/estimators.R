# Writes estimators.json: small simulated data sets, and what R's packages make of them.
# Needs survival, survRM2, mice, sandwich and jsonlite. Run it from this folder.
suppressMessages({library(survival); library(survRM2); library(mice); library(sandwich)})
set.seed(11)
n <- 150
d <- data.frame(arm = rep(0:2, each = n / 3), age = round(rnorm(n, 40, 10)), site = sample(c("A", "B", "C"), n, TRUE))
rate <- exp(0.4 * (d$arm == 1) - 0.02 * (d$age - 40) + 0.3 * (d$site == "B")) / 6
converts <- rweibull(n, 1 + 0.5 * (d$arm == 2), 1 / rate); leaves <- runif(n, 1, 25)
d$exact <- round(pmin(converts, leaves, 12), 6)
d$event <- as.integer(converts < pmin(leaves, 12))
d$week <- ceiling(d$exact)
d$failed <- rbinom(n, 1, plogis(-1 + 0.5 * (d$arm == 1) + 0.05 * (d$age - 40) + 0.6 * (d$site == "C")))

cox <- lapply(c(efron = "efron", breslow = "breslow"), function(ties) {
  fit <- coxph(Surv(week, event) ~ factor(arm) + age + site, d, ties = ties)
  list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), zph = unname(cox.zph(fit)$table[, "chisq"]))
})

curve <- survfit(Surv(week, event) ~ 1, d[d$arm == 0, ], conf.type = "log-log")
means <- summary(curve, rmean = 9.5)$table
km <- list(time = curve$time, converted = 1 - curve$surv, lower = 1 - curve$upper, upper = 1 - curve$lower,
           at_risk = curve$n.risk, rmst = unname(means[c("rmean", "se(rmean)")]),
           median = unname(means[c("median", "0.95LCL", "0.95UCL")]))

two <- d[d$arm < 2, ]
tian <- rmst2(two$exact, two$event, two$arm, tau = 9, covariates = two["age"])$RMST.difference.adjusted["arm", 1:2]

# Standardised risks, with the delta method on the sandwich plus the spread of the predictions.
fit <- glm(failed ~ factor(arm) + age + site, binomial, d, control = list(epsilon = 1e-12))
at <- function(a) model.matrix(~ arm + age + site, transform(d, arm = factor(a, levels = 0:2)))
chance <- lapply(0:1, function(a) drop(plogis(at(a) %*% coef(fit))))
gradient <- colMeans(at(1) * chance[[2]] * (1 - chance[[2]]) - at(0) * chance[[1]] * (1 - chance[[1]]))
effect <- chance[[2]] - chance[[1]]
influence <- effect - mean(effect) + estfun(fit) %*% bread(fit) %*% gradient
linear <- glm(failed ~ factor(arm) + site, binomial("identity"), d, control = list(epsilon = 1e-12))

q <- c(0.21, 0.34, 0.18, 0.29, 0.26); u <- c(0.011, 0.012, 0.010, 0.013, 0.011)
rubin <- pool.scalar(q, u, n = 42, k = 2)

jsonlite::write_json(list(
  versions = sapply(c("survival", "survRM2", "mice"), function(name) format(packageVersion(name)), simplify = FALSE),
  data = d, cox = cox, km = km, tian = unname(unlist(tian)),
  standardised = c(mean(effect), sqrt(sum(influence^2)) / n),
  identity = unname(coef(summary(linear))[2, 1:2]),
  rubin = list(q = q, u = u, estimate = rubin$qbar, total = rubin$t, df = rubin$df, fmi = rubin$fmi)
), "estimators.json", digits = 10, dataframe = "columns", auto_unbox = TRUE)
