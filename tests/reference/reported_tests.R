# Writes reported_tests.json: effects from change scores and from t statistics.
# Run from this folder: Rscript reported_tests.R
suppressMessages({library(metafor); library(jsonlite)})

arms <- data.frame(n = c(35, 12, 80), before = c(12.4, 30, 5), sd_before = c(4.2, 9, 1.1),
                   after = c(15.2, 22, 5.1), sd_after = c(3.8, 14, 1.1), r = c(0.8, -0.2, 0.5))
tests <- data.frame(t = c(2.78, -0.4, 6.1), n1 = c(25, 8, 140), n0 = c(22, 13, 70))
write_json(list(
  arms = arms, tests = tests,
  change = with(arms, as.data.frame(escalc("MC", m1i = after, sd1i = sd_after, m2i = before,
                                           sd2i = sd_before, ni = n, ri = r))),
  smd = with(tests, as.data.frame(escalc("SMD", ti = t, n1i = n1, n2i = n0)))
), "reported_tests.json", digits = NA, dataframe = "columns")
