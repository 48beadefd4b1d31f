# Writes events.json and events.csv: simulated participants, and their fits by lme4 and survival.
# Run from this folder: Rscript events.R
suppressMessages({library(lmerTest); library(survival); library(jsonlite)})
set.seed(26)
sizes <- c(60, 150, 90, 200, 70, 120)
d <- data.frame(trial = factor(rep(seq_along(sizes), sizes)))
d$treated <- rbinom(nrow(d), 1, c(.5, .6, .5, .35, .5, .5)[d$trial])
d$age <- round(rnorm(nrow(d), c(45, 50, 55, 60, 65, 70)[d$trial], 8))
d$w <- d$age - ave(d$age, d$trial)
d$a <- ave(d$age, d$trial) - mean(d$age)
effect <- c(-1.4, .3, -.5, -.9, .6, -1.6)[d$trial] + c(.08, -.04, .02, .1, -.03, .05)[d$trial] * d$w
eta <- rnorm(6, -.5, .5)[d$trial] + .03 * d$w + effect * d$treated
d$y <- round(eta + rnorm(nrow(d)), 3)
d$died <- rbinom(nrow(d), 1, plogis(eta))
d$time <- pmin(ceiling(10 * rexp(nrow(d), exp(eta))), sample(5:30, nrow(d), TRUE))
d$event <- rbinom(nrow(d), 1, .7)
write.csv(d[c("trial", "treated", "age", "y", "died", "time", "event")], "events.csv",
          row.names = FALSE, quote = FALSE)
d$centred <- d$treated - ave(d$treated, d$trial)
d$tw <- d$treated * d$w

tight <- glmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9, maxfun = 1e6))
logistic <- function(f) {
  m <- glmer(f, d, binomial, nAGQ = 15, control = tight)
  c(unname(coef(summary(m))["treated", 1:2]), VarCorr(m)[[1]][1])
}
linear <- function(f) {
  m <- lmer(f, d, control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12)))
  list(satterthwaite = unname(coef(summary(m))["tw", 1:3]),
       kenward_roger = unname(coef(summary(m, ddf = "Kenward-Roger"))["tw", 1:3]))
}
exactly <- coxph.control(eps = 1e-12, toler.chol = 1e-14)
each <- function(fit, term) unname(t(sapply(split(d, d$trial), function(x) {
  m <- fit(x)
  c(coef(m)[term], sqrt(vcov(m)[term, term]))
})))
stratified <- coxph(Surv(time, event) ~ treated + age + strata(trial), d, control = exactly)
write_json(list(
  glmer = list(
    plain = logistic(died ~ treated + trial + (0 + centred | trial)),
    adjusted = logistic(died ~ treated + w + trial + (0 + centred | trial)),
    intercept = logistic(died ~ treated + I(age / 10 - 6) + (1 | trial))),
  lmer = list(
    fixed = linear(y ~ trial + treated + w + tw + treated:a + (0 + treated | trial)),
    random = linear(y ~ trial + treated + w + tw + treated:a + (0 + treated + tw | trial)),
    alone = linear(y ~ trial + treated + w + tw + treated:a + (0 + tw | trial))),
  cox = each(function(x) coxph(Surv(time, event) ~ treated + age, x, control = exactly), "treated"),
  stratified = unname(coef(summary(stratified))["treated", c(1, 3)]),
  zph = unname(sapply(split(d, d$trial), function(x)
    cox.zph(coxph(Surv(time, event) ~ treated + age, x, control = exactly))$table[1, 1])),
  interactions = list(
    y = each(function(x) lm(y ~ treated * age, x), "treated:age"),
    died = each(function(x) glm(died ~ treated * age, binomial, x, epsilon = 1e-14), "treated:age"),
    time = each(function(x) coxph(Surv(time, event) ~ treated * age, x, control = exactly),
                "treated:age"))
), "events.json", digits = NA)
