# Writes networks.json: metadat's thirteen networks, and their fits by rma.mv and netmeta.
# Each table is credited to the paper that its name gives. Run from this folder: Rscript networks.R
suppressMessages({library(metafor); library(netmeta); library(metadat); library(jsonlite)})

wide <- function(d, ...) do.call(rbind, lapply(1:3, function(i) {
  columns <- sapply(list(...), paste0, i)
  setNames(cbind(d[1], d[columns]), c("study", names(columns)))
}))
counts <- function(d, ...) setNames(d[c(...)], c("study", "treat", "e", "n"))
tables <- list(
  baker2009 = counts(dat.baker2009, "id", "treatment", "exac", "total"),
  dogliotti2014 = counts(dat.dogliotti2014, "id", "treatment", "stroke", "total"),
  dong2013 = counts(dat.dong2013, "id", "treatment", "death", "randomized"),
  gurusamy2011 = counts(dat.gurusamy2011, "study", "treatment", "death", "n"),
  hasselblad1998 = counts(dat.hasselblad1998, "study", "trt", "xi", "ni"),
  pagliaro1992 = counts(dat.pagliaro1992, "study", "trt", "xi", "ni"),
  woods2010 = counts(dat.woods2010, "author", "treatment", "r", "N"),
  linde2015 = wide(dat.linde2015, treat = "treatment", e = "resp", n = "n"),
  franchini2012 = wide(dat.franchini2012, treat = "Treatment", m = "y", sd = "sd", n = "n"),
  stowe2010 = wide(dat.stowe2010, treat = "t", m = "y", sd = "sd", n = "n"),
  senn2013 = with(dat.senn2013, data.frame(study, treat = treatment, m = mi, sd = sdi, n = ni)),
  lopez2019 = with(dat.lopez2019, data.frame(study, treat = treatment, y = diff, se)),
  linde2016 = with(dat.linde2016, data.frame(study = id, treat1, treat2, y = lnOR, se = selnOR)))

# Arms as estimates and variances, with repeated treatments averaged by precision.
arms_of <- function(d) {
  d <- na.omit(d)
  if (!is.null(d$e)) {
    add <- 0.5 * ave(d$e == 0 | d$e == d$n, d$study, FUN = any)
    d$y <- log((d$e + add) / (d$n - d$e + add))
    d$se <- sqrt(1 / (d$e + add) + 1 / (d$n - d$e + add))
  }
  if (!is.null(d$m)) d <- transform(d, y = m, se = sd / sqrt(n))
  d <- aggregate(cbind(w = 1 / se^2, wy = y / se^2) ~ study + treat, d, sum)
  d <- d[ave(d$w, d$study, FUN = length) > 1, ]
  transform(d, y = wy / w, v = 1 / w, treat = as.character(treat))
}
pairs_of <- function(a) {
  p <- merge(a, a, by = "study", suffixes = 1:2)
  with(p[p$treat1 < p$treat2, ], data.frame(study, treat1, treat2, y = y1 - y2, se = sqrt(v1 + v2)))
}
by_rma_mv <- function(a) {
  a <- a[order(a$study), ]
  base <- match(a$study, a$study)
  rest <- base != seq_along(base)
  d <- data.frame(study = a$study, t1 = a$treat, t2 = a$treat[base], y = a$y - a$y[base])[rest, ]
  V <- outer(d$study, d$study, "==") * a$v[base][rest] + diag(a$v[rest], nrow(d))
  names <- sort(unique(a$treat))
  X <- sapply(names[-1], function(t) (d$t1 == t) - (d$t2 == t))
  P <- (diag(nrow(d)) + outer(d$study, d$study, "==")) / 2
  fit <- function(tau2) rma.mv(y, V + tau2 * P, mods = X, intercept = FALSE, data = d)
  # rma.mv's own search stops at about 1e-5, so its restricted likelihood is maximised here.
  tau2 <- optimize(function(t) c(logLik(fit(t))), c(0, 4), maximum = TRUE, tol = 1e-10)$maximum
  m <- fit(tau2)
  list(target = paste(names[-1], "vs", names[1]), estimate = c(m$beta), se = m$se, tau2 = tau2,
       q = fit(0)$QE)
}
by_netmeta <- function(p) {
  m <- netmeta(y, se, treat1, treat2, study, p, tol.multiarm = 0.01)
  s <- netsplit(m)
  both <- s$k > 0 & !is.na(s$compare.random$p)
  q <- suppressWarnings(decomp.design(m))
  list(target = paste(m$trts[-1], "vs", m$trts[1]), estimate = unname(m$TE.random[-1, 1]),
       se = unname(m$seTE.random[-1, 1]), tau2 = m$tau2, q = c(m$Q, m$Q.heterogeneity, m$Q.inconsistency),
       design_by_treatment = q$Q.inc.random$Q,
       p_scores = as.list(netrank(m, small.values = "desirable")$ranking.random),
       split = data.frame(pair = sub(m$sep.trts, " vs ", s$comparison, fixed = TRUE),
                          share = s$prop.random, direct = s$direct.random$TE,
                          indirect = s$indirect.random$TE, p = s$compare.random$p)[both, ])
}
results <- lapply(tables, function(d) {
  d <- d[!is.na(d[[2]]) & d[[2]] != "", ]
  if (!is.null(d$treat1)) return(list(table = d, netmeta = by_netmeta(d)))
  list(table = d, rma_mv = by_rma_mv(arms_of(d)), netmeta = by_netmeta(pairs_of(arms_of(d))))
})
write_json(results, "networks.json", digits = 10, dataframe = "columns", na = "null")
