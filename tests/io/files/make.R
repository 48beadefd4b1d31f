# Writes the R files of test_formats.py. Run from this folder: Rscript make.R
trials <- data.frame(
  study = c("007", "Müller", "NR"),
  y = c(0.1, NA, -1.5),
  n = c(10L, 20L, NA),
  arm = factor(c("Placebo", "Drug", NA), levels = c("Placebo", "Drug")),
  bias = factor(c("low", "high", "low"), levels = c("low", "high"), ordered = TRUE),
  blind = c(TRUE, NA, FALSE),
  note = c("a", NA, "b"),
  day = as.Date(c("2020-03-12", NA, "2019-11-23"))
)
trials$scaled <- scale(1:3)
trials$coded <- structure(c(2, 1, 9), labels = c(no = 2, yes = 1), na_values = 9,
                          class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
class(trials) <- c("tbl_df", "tbl", "data.frame")
saveRDS(trials, "trials.rds")

named <- data.frame(y = c(1.5, 2), row.names = c("Lee", "Roy"))
level <- 0.95
save(level, named, trials, file = "workspace.rda", compress = "xz")
saveRDS(1:3, "vector.rds")
