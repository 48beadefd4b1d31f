# Writes crossed.json: rma.mv with crossed and phylogenetic terms, on tables from metadat.
# Each table is credited to the paper that its name gives. It takes some minutes.
# Run from this folder: Rscript crossed.R
suppressMessages({library(metafor); library(metadat); library(ape); library(jsonlite)})

fitted <- function(d, terms, tree = NULL, mods = ~1, V = d$vi, influence = FALSE) {
  d$id <- seq_len(nrow(d))
  R <- if (!is.null(tree)) list(phylogeny = vcv(compute.brlen(tree), corr = TRUE))
  random <- lapply(c(terms, "id"), function(term) as.formula(paste("~ 1 |", term)))
  seconds <- system.time(m <- rma.mv(yi, V, mods = mods, random = random, R = R, data = d))[[3]]
  message(nrow(d), " effects: ", seconds, " s")
  # cooks.distance() starts from the full fit's variances. One is 0 in knapp2017, and a refit
  # then stops short of the maximum. These refits start afresh.
  cooks <- function(cluster) {
    kept <- d[[terms[1]]] != cluster
    without <- rma.mv(yi, V[kept, kept], random = random, data = d[kept, ])
    c(without$beta - m$beta)^2 / m$se^2
  }
  if (!is.null(tree)) tree$edge.length <- tree$node.label <- NULL
  list(table = d[c("yi", "vi", terms, all.vars(mods))], terms = terms, mods = all.vars(mods),
       tree = if (!is.null(tree)) write.tree(tree), estimate = c(m$beta), se = m$se,
       variances = m$sigma2, deviance = -2 * c(logLik(m)),
       cooks = if (influence) sapply(unique(d[[terms[1]]]), cooks),
       limits = if (influence) unname(confint(m, sigma2 = 2)$random[1, 2:3]))
}
lim <- function(name, ...) {
  d <- escalc("ZCOR", ri = ri, ni = ni, data = dat.lim2014[[name]])
  d$phylogeny <- d$species
  fitted(d, c("article", "species", "phylogeny"), dat.lim2014[[paste0(name, "_tree")]], ...)
}
moura <- escalc("ZCOR", ri = ri, ni = ni, data = dat.moura2021$dat)
moura <- transform(moura, study = study.id, species = species.id, phylogeny = species.id)
white <- escalc("ZCOR", ri = r, ni = n, data = dat.white2020)
knapp <- dat.knapp2017
write_json(list(
  lim2014_size = lim("m_o_size"),
  lim2014_fecundity = lim("m_o_fecundity"),
  lim2014_unadjusted = lim("o_o_unadj", mods = ~environment),
  lim2014_adjusted = lim("o_o_adj"),
  white2020 = fitted(transform(white, study = study_id), c("study", "col_var")),
  knapp2017 = fitted(knapp, c("study", "task"), influence = TRUE,
                     V = vcalc(vi, cluster = study, obs = seq_along(vi), rho = 0.4, data = knapp)),
  moura2021 = fitted(moura, c("study", "species", "phylogeny"), dat.moura2021$tree)
), "crossed.json", digits = 9, dataframe = "columns", null = "null", auto_unbox = FALSE)
