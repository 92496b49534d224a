# Writes ../windows/data.csv (simulated), its expected.csv, and windows.json, from geepack and lme4.
# The windows' outcomes and weights are derived here, apart from tbkit. Run it from this folder.
suppressMessages({library(geepack); library(lme4)})
set.seed(41)
n <- 300; weeks <- 1:20; window <- rep(1:4, each = 5); ends <- c(5, 10, 15, 20); arms <- c("control", "new")
p <- data.frame(patient = 1:n, arm = factor(rep(arms, each = n / 2)), age = round(rnorm(n, 40, 10)),
                site = factor(sample(c("A", "B", "C"), n, TRUE)))
level <- rnorm(n, -1.5 + 0.4 * (p$arm == "new") - 0.03 * (p$age - 40) + 0.5 * (p$site == "B"), 1.8)
positive <- 1 - matrix(rbinom(n * 20, 1, plogis(level + outer(rnorm(n, 0.1, 0.15), weeks))), n)
lost <- rep(FALSE, n); last <- rep(0, n)
for (week in weeks) {
  lost <- lost | runif(n) < plogis(-4.8 + last + 0.04 * (p$age - 40))
  last <- positive[, week]
  positive[lost | runif(n) < 0.2, week] <- NA
}
wide <- setNames(as.data.frame(ifelse(is.na(positive), "", c("neg", "pos")[positive + 1])), paste0("week", weeks))
write.csv(cbind(p, wide), "../windows/data.csv", row.names = FALSE, quote = FALSE)

unfavourable <- function(results) {
  runs <- rle(results[!is.na(results)])
  pairs <- runs$values[runs$lengths > 1]
  as.integer(!length(pairs) || tail(pairs, 1) == 1 || tail(runs$values, 1) == 1)
}
absent <- function(results) sum(!is.na(results)) <= 1 || grepl("111", paste(+is.na(results), collapse = ""))
failed <- sapply(1:4, function(w) apply(positive, 1, function(results)
  if (absent(results[window == w])) NA else unfavourable(results[window <= w])))
long <- function(...) {
  d <- cbind(p[rep(1:n, each = 4), ], w = 1:4, as.data.frame(lapply(list(...), function(x) c(t(x)))))
  transform(d, cell = interaction(w, arm), week = ends[w] - 2)
}
under <- function(terms, a, w)
  model.matrix(terms, transform(p, cell = factor(paste(w, a, sep = "."), levels(long(y = failed)$cell))))

expected <- NULL
add <- function(analysis, measure, arm, time, field, value, tolerance, source)
  expected <<- rbind(expected, data.frame(analysis, measure, arm, time, field, expected = signif(value, 9), tolerance, source))

# `influence` is each patient's on the coefficients; the risks also vary with the patients' covariates.
add_risks <- function(analysis, terms, beta, influence, source) for (w in 1:4) {
  parts <- lapply(arms, function(a) {
    x <- under(terms, a, w); chance <- drop(plogis(x %*% beta))
    list(mean(chance), (chance - mean(chance)) / n + influence %*% colMeans(x * chance * (1 - chance)))
  })
  add(analysis, "risk", "control", ends[w], "estimate", parts[[1]][[1]], 1e-6, source)
  add(analysis, "risk_difference", "new", ends[w], c("estimate", "se"),
      c(parts[[2]][[1]] - parts[[1]][[1]], sqrt(sum((parts[[2]][[2]] - parts[[1]][[2]])^2))), 1e-6, source)
}
tight <- geese.control(epsilon = 1e-10, maxit = 200)
geepack <- paste("geepack", packageVersion("geepack"))
seen <- subset(long(y = failed), !is.na(y))
# Unstructured is given as one parameter for each named pair of windows, so that gaps cannot shift the pairs.
pairs <- unlist(lapply(split(seen$w, seen$patient), function(w) if (length(w) > 1) combn(w, 2, paste, collapse = "")))
stored <- list()
for (structure in c("independence", "exchangeable", "ar1", "unstructured")) for (adjusted in c(FALSE, TRUE)) {
  terms <- if (adjusted) ~ 0 + cell + age + site else ~ 0 + cell
  fit <- if (structure == "unstructured")
    geeglm(update(terms, y ~ .), binomial, seen, id = patient, corstr = "userdefined",
           zcor = model.matrix(~ 0 + factor(pairs)), control = tight)
  else geeglm(update(terms, y ~ .), binomial, seen, id = patient, waves = w, corstr = structure, control = tight)
  influence <- matrix(0, n, length(coef(fit)))
  influence[unique(seen$patient), ] <- t(fit$geese$infls[seq_along(coef(fit)), ])
  stopifnot(all.equal(crossprod(influence), vcov(fit), check.attributes = FALSE))
  name <- paste0(structure, if (adjusted) "_adjusted")
  add_risks(name, terms, coef(fit), influence, geepack)
  stored$correlation[[name]] <- I(unname(fit$geese$alpha))
}

# Weights: the estimate is geepack's. It takes them as known, so the variance is a numerical stacked sandwich.
followed <- t(apply(!is.na(failed), 1, cumprod)); before <- cbind(1, followed[, -4])
previous <- cbind(0, ifelse(is.na(failed), 0, failed)[, -4])
z <- lapply(1:4, function(w) model.matrix(if (w == 1) ~ arm + age else ~ arm + age + previous[, w], p))
gamma <- lapply(1:4, function(w) glm.fit(z[[w]], followed[, w], before[, w], family = binomial(),
                                         control = list(epsilon = 1e-13))$coefficients)
staying <- function(gamma) sapply(1:4, function(w) plogis(z[[w]] %*% gamma[[w]]))
weights <- function(gamma) followed / t(apply(staying(gamma), 1, cumprod))
terms <- ~ 0 + cell + age; all <- long(y = ifelse(is.na(failed), 0, failed), weight = weights(gamma))
fit <- suppressWarnings(geeglm(y ~ 0 + cell + age, binomial, subset(all, weight > 0), weights = weight, id = patient, control = tight))
x <- model.matrix(terms, all); own <- seq_along(coef(fit))
equations <- function(theta) {
  g <- relist(theta[-own], gamma)
  main <- rowsum(x * c(t(weights(g))) * drop(all$y - plogis(x %*% theta[own])), all$patient)
  do.call(cbind, c(list(main), lapply(1:4, function(w) z[[w]] * before[, w] * (followed[, w] - staying(g)[, w]))))
}
theta <- c(coef(fit), unlist(gamma))
slopes <- apply(diag(1e-6, length(theta)), 2, function(h) colSums(equations(theta - h) - equations(theta + h)) / 2e-6)
add_risks("weighted", terms, coef(fit), (equations(theta) %*% t(solve(slopes)))[, own],
          paste(geepack, "with a numerical stacked sandwich"))

lme4 <- paste("lme4", packageVersion("lme4"))
mixed <- function(d, formula) suppressMessages(glmer(formula, subset(d, results > 0), poisson, offset = log(results),
  control = glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-9, maxfun = 1e5))))
summarise <- function(fit) list(coefficients = unname(fixef(fit)), se = unname(sqrt(diag(as.matrix(vcov(fit))))),
                                covariance = unname(VarCorr(fit)[[1]][, ]), loglik = c(logLik(fit)))
count <- function(flags) sapply(1:4, function(w) rowSums(flags[, window == w], na.rm = TRUE))
d <- transform(long(negatives = count(positive == 0), results = count(!is.na(positive))), decades = (age - 40) / 10)
fit <- mixed(d, negatives ~ 0 + cell + decades + (1 + I(week / 10) | patient))
stored$study <- summarise(fit)
for (w in 1:4) {
  contrast <- replace(numeric(9), c(w, w + 4), c(-1, 1))
  add("poisson", "rate_ratio", "new", ends[w], c("estimate", "se"),
      c(exp(sum(contrast * fixef(fit))), sqrt(drop(contrast %*% as.matrix(vcov(fit)) %*% contrast))), c(1e-4, 5e-4), lme4)
}
add("poisson", "minus2loglik", "", NA, "estimate", -2 * c(logLik(fit)), 1e-3, lme4)

# True Poisson counts, whose covariance is away from the boundary, and binomial ones, whose variances are 0.
results <- matrix(sample(0:5, n * 4, TRUE), n); time <- c(-1.5, -0.5, 0.5, 1.5)
rate <- exp(rnorm(n, -0.5, 0.6) + outer(rnorm(n, 0.2, 0.3), time))
for (case in c("interior", "zero")) {
  negatives <- matrix(if (case == "zero") rbinom(n * 4, results, 0.8) else rpois(n * 4, results * rate), n)
  fit <- mixed(transform(long(negatives = negatives, results = results), t = time[w]), negatives ~ t + (1 + t | patient))
  stored[[case]] <- c(summarise(fit), list(counts = negatives))
}
stored$exposure <- results
write.csv(expected, "../windows/expected.csv", row.names = FALSE, quote = FALSE, na = "")
writeLines(jsonlite::toJSON(stored, digits = 10, auto_unbox = TRUE), "windows.json")
