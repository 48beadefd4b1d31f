# Writes networks_published.json: netmeta's fits of the raw arms of published networks, through
# pairwise(), with their contributions and a component model of each; and metadat's component
# networks. The arms are nmadb's (Petropoulou et al. 2017), and are not shipped.
# Run from this folder: Rscript networks_published.R networks.csv.gz [MOST] [OUTPUT]
# Contributions are kept for networks of at most MOST treatments, and for two larger ones.
suppressMessages({library(netmeta); library(metadat); library(jsonlite)})
given <- commandArgs(TRUE)
most <- if (length(given) > 1) as.numeric(given[2]) else 7
output <- if (length(given) > 2) given[3] else "networks_published.json"
larger <- c(479531, 501382)

pairs_of <- function(d, allstudies = FALSE) {
  if (all(is.na(d$events))) {
    return(pairwise(treatment, n = n, mean = mean, sd = sd, studlab = study, data = d, sm = "MD"))
  }
  pairwise(treatment, event = events, n = n, studlab = study, data = d, sm = "OR",
           allstudies = allstudies)
}
shares_of <- function(m) {
  shares <- netcontrib(m, common = FALSE, random = TRUE)$random
  list(targets = rownames(shares), sources = colnames(shares), shares = unname(round(shares, 6)))
}
additive <- function(p, inactive) {
  m <- discomb(p$TE, p$seTE, p$treat1, p$treat2, p$studlab, inactive = inactive, tol.multiarm = 0.01)
  list(inactive = inactive, component = m$comps, estimate = unname(m$Comp.random),
       se = unname(m$seComp.random), q = c(m$Q.additive, m$Q.standard, m$Q.diff),
       df = c(m$df.Q.additive, m$df.Q.standard, m$df.Q.diff))
}
one <- function(d, allstudies = FALSE) {
  d$treatment <- as.character(d$treatment)
  p <- pairs_of(d, allstudies)
  m <- netmeta(p, common = FALSE)
  found <- list(k = m$k, treatments = m$trts, estimate = unname(m$TE.random[-1, 1]),
                se = unname(m$seTE.random[-1, 1]), tau2 = m$tau2)
  if (m$n <= most || d$network[1] %in% larger) found$contributions <- shares_of(m)
  # The last treatment is taken as the second and the third together.
  sum <- paste(m$trts[2], "+", m$trts[3])
  p <- p[!is.na(p$TE) & !is.na(p$seTE), ]
  for (side in c("treat1", "treat2")) p[[side]][p[[side]] == m$trts[m$n]] <- sum
  found$components <- additive(p, m$trts[1])
  found
}
arms <- read.csv(given[1])
results <- lapply(split(arms, arms$network), function(d) {
  message(d$network[1])
  # netmeta refuses a trial in which two arms of several have no events, unless told to keep all
  # trials; so those with no events at all are then removed by hand.
  suppressWarnings(tryCatch(one(d), error = function(e) {
    kept <- ave(d$events, d$study, FUN = sum) > 0 & ave(d$n - d$events, d$study, FUN = sum) > 0
    one(d[kept, ], allstudies = TRUE)
  }))
})

linde <- with(dat.linde2016, data.frame(TE = lnOR, seTE = selnOR, treat1, treat2, studlab = id))
# A network in two parts, which only the components join.
apart <- data.frame(
  studlab = 1:7, treat1 = c("A", "A", "B", "A + C", "A + C", "B + C + D", "B + C"),
  treat2 = c("P", "P", "P", "B + C", "C", "C", "C"),
  TE = c(-0.5, -0.1, -0.4, 0.3, -0.9, -1.1, -0.2), seTE = c(0.2, 0.15, 0.25, 0.2, 0.3, 0.22, 0.18))
apart <- rbind(apart, list(8, "A + C", "A + D", 0.4, 0.2), list(9, "B + D", "B", -0.3, 0.2))
of_arms <- function(d, events, inactive) {
  d <- data.frame(study = d$id, treatment = d$treatment, events = d[[events]], n = d$total)
  c(additive(pairs_of(d), inactive), list(table = d))
}
metadat <- list(linde2016 = additive(linde, "Placebo"),
                baker2009 = of_arms(dat.baker2009, "exac", "Placebo"),
                dogliotti2014 = of_arms(dat.dogliotti2014, "stroke", "Placebo/Control"),
                apart = c(additive(apart, "P"), list(table = apart)))
write_json(list(nmadb = results, metadat = metadat), output, digits = 9, auto_unbox = TRUE, na = "null",
           dataframe = "columns")
