# Writes participants_questions.json from events.csv: likelihoods, joint tests, subgroups' effects,
# and each trial's mixed model. Run from this folder: Rscript participants_questions.R
suppressMessages({library(lmerTest); library(survival); library(jsonlite)})
d <- read.csv("events.csv")
place <- ave(seq_len(nrow(d)), d$trial, FUN = seq_along) - 1
d$drug <- c("A", "B")[1 + d$trial %% 2]
d$band <- c("a", "b", "c")[1 + place %% 3]
d$site <- place %/% 10
d$assigned <- d$site %% 2
d$z <- d$y + 0.8 * sin(3 * d$site + d$trial)
d$trial <- factor(d$trial)
d$tB <- d$treated * (d$drug == "B")
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-12))
mixed <- function(f, data = d, ...) lmer(f, data, control = tight, ...)
likelihoods <- function(f) {
  c(logLik(mixed(f)), AIC(mixed(f)), logLik(mixed(f, REML = FALSE)), BIC(mixed(f, REML = FALSE)))
}
banded <- mixed(y ~ trial + treated * band + (0 + treated | trial))
joint <- anova(banded)["treated:band", ]
in_c <- contest1D(banded, as.numeric(names(fixef(banded)) %in% c("treated", "treated:bandc")))
own <- function(f) unname(t(sapply(split(d, d$trial), function(one) {
  coef(summary(mixed(f, one)))[2, 1:2]
})))
cox <- function(f) coxph(f, d, control = coxph.control(eps = 1e-12, toler.chol = 1e-14))
by_drug <- cox(Surv(time, event) ~ treated + tB + strata(trial))
logistic <- glm(died ~ trial + treated + age, binomial, d)
write_json(list(
  likelihoods = list(
    slope = likelihoods(y ~ trial + age + treated + (0 + treated | trial)),
    own = likelihoods(y ~ trial + trial:age + treated + (0 + treated | trial)),
    both = likelihoods(y ~ age + treated + (1 + treated | trial)),
    intercept = likelihoods(y ~ age + treated + (1 | trial)),
    unadjusted = likelihoods(y ~ trial + treated + (0 + treated | trial))),
  joint = c(joint$`F value`, joint$DenDF, joint$`Pr(>F)`),
  in_c = c(in_c$Estimate, in_c$`Std. Error`, in_c$df),
  clusters = own(z ~ assigned + age + (1 | site)),
  within_sites = own(z ~ treated + age + (1 | site)),
  cox = c(sum(coef(by_drug)), sqrt(sum(vcov(by_drug))), logLik(by_drug), BIC(by_drug),
          anova(cox(Surv(time, event) ~ treated + strata(trial)), by_drug)[2, 2]),
  logistic = c(logLik(logistic), AIC(logistic))
), "participants_questions.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
