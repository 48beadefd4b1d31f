# Why Hansen (2022) prints other limits for rosiglitazone than ours; see vignette 04.
# Run with METAFRAME_ROSIGLITAZONE set. It prints, and freezes nothing.
d <- read.csv(Sys.getenv("METAFRAME_ROSIGLITAZONE"))
logs <- seq(-1, 2, 0.0005)
masses <- function(events) Map(function(t, n1, n0) dhyper(0:t, n1, n0, t), events, d$rosi.n, d$cont.n)
# The limits when outcomes are ordered by their probability, given each null's mean chance.
by_probability <- function(x, n, chances) range(logs[sapply(chances, function(p) {
  mass <- dbinom(0:n, n, p)
  sum(mass[mass <= mass[x + 1]]) > 0.05
})])

deaths <- d$rosi.d + d$cont.d
roots <- unlist(lapply(masses(deaths), polyroot))
chances <- function(log_or) 1 / (1 - Re(roots) / exp(log_or))
estimate <- uniroot(function(b) sum(chances(b)) - sum(d$rosi.d), c(0, 1), tol = 1e-9)$root
cat("Deaths, from polyroot: largest imaginary part", max(abs(Im(roots))), "\n",
    " estimate", estimate, "delta", sqrt(mean((chances(estimate) - mean(chances(estimate)))^2)),
    "limits", by_probability(sum(d$rosi.d), sum(deaths), sapply(logs, function(b) mean(chances(b)))), "\n")

infarctions <- d$rosi.mi + d$cont.mi
tables <- masses(infarctions)
means <- sapply(logs, function(b) sum(sapply(tables, function(mass) {
  x <- seq_along(mass) - 1
  weighted.mean(x, mass * exp(b * x))
})))
cat("Infarction, from exact means: limits",
    by_probability(sum(d$rosi.mi), sum(infarctions), means / sum(infarctions)), "\n")
