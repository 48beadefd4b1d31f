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

plain <- data.frame(x = 1:6, y = c(0, 1, 0, 1, 1, 1))
model <- glm(y ~ x, binomial, plain)
helper <- compiler::cmpfun(function(a) a + 1)
mixed <- data.frame(y = 1:3)
mixed$arm <- structure(c(a = 1L, b = NA, c = 2L), levels = c("Placebo", "Drug"), class = "factor")
mixed$blind <- c(a = TRUE, b = NA, c = FALSE)
mixed$site <- structure(c("n", "z", "s"), labels = c(North = "n", South = "s"), na_values = "z",
                        class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "character"))
mixed$dose <- structure(c(1, 2, 1), labels = setNames(c(1, 2), c("low", "")),
                        class = c("haven_labelled", "vctrs_vctr", "double"))
mixed <- structure(list(y = mixed$y, arm = structure(mixed$arm, names = c("a", "b", "c")),
                        blind = c(a = TRUE, b = NA, c = FALSE), site = mixed$site, dose = mixed$dose),
                   class = c("tbl_df", "tbl", "data.frame"), row.names = 1:3)
save(helper, model, mixed, file = "with_model.rda", compress = "xz")
