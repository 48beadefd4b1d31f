# Writes reported.json: means and SDs from medians, and paired trials' variances.
# It needs metafor 4.0 or later. Run from this folder: Rscript reported.R
suppressMessages({library(metafor); library(jsonlite)})

d <- data.frame(
  n = c(7, 12, 25, 48, 60, 133, 900), min = c(1, 2.5, 0, 11, -8, 3, 0.2),
  q1 = c(3, 4, 5, 20, -2, 9, 4), median = c(4, 6.5, 8, 26, 0, 12, 6),
  q3 = c(7, 8, 13, 31, 3, 17, 9), max = c(9, 14, 30, 44, 7, 41, 35))
plain <- function(...) {
  x <- conv.fivenum(n = d$n, median = d$median, ..., test = FALSE)
  tested <- conv.fivenum(n = d$n, median = d$median, ..., test = TRUE)
  list(mean = c(x$mean), sd = c(x$sd), skewed = is.na(tested$mean))
}
pairs <- data.frame(m1 = c(12, 7.5, 30), sd1 = c(3, 2, 11), m0 = c(10, 8, 22), sd0 = c(4, 2.5, 9),
                    n = c(14, 30, 55), r = c(0.6, 0.2, 0.85))
paired <- function(measure) with(pairs, as.data.frame(
  escalc(measure, m1i = m1, sd1i = sd1, m2i = m0, sd2i = sd0, ni = n, ri = r)))
write_json(list(
  table = d, pairs = pairs,
  quartiles = plain(q1 = d$q1, q3 = d$q3), range = plain(min = d$min, max = d$max),
  five = plain(q1 = d$q1, q3 = d$q3, min = d$min, max = d$max),
  mean_difference = paired("MC"), ratio_of_means = paired("ROMC")
), "reported.json", digits = NA, dataframe = "columns")
