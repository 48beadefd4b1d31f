# Writes accuracy.json: five published tables of a test's accuracy, fitted by glmer and rma.mv.
# Run from this folder: Rscript accuracy.R
suppressMessages({library(lme4); library(metafor); library(metadat); library(jsonlite)})

kearon <- with(dat.kearon1998, data.frame(patients, tp, fp = nn - tn, fn = np - tp, tn))
kearon <- na.omit(kearon)
tables <- list(
  # Glas et al. (2003): telomerase for bladder cancer.
  telomerase = read.csv("../../metaframe/datasets/data/telomerase.csv")[-1],
  # Kriston et al. (2008): the AUDIT-C questionnaire for unhealthy drinking.
  audit = data.frame(
    tp = c(47, 126, 19, 36, 130, 84, 68, 752, 59, 142, 137, 57, 34, 152),
    fp = c(101, 272, 12, 78, 211, 68, 112, 3226, 55, 571, 107, 103, 21, 88),
    fn = c(9, 51, 10, 3, 19, 2, 0, 0, 5, 50, 24, 3, 1, 51),
    tn = c(738, 1543, 192, 276, 959, 89, 423, 2977, 136, 2788, 358, 437, 56, 264)),
  # Harrison et al. (2015), a Cochrane review: the IQCODE questionnaire for dementia.
  iqcode = data.frame(
    tp = c(188, 83, 109, 73, 43, 17, 215, 52, 33, 145, 173, 94, 21),
    fp = c(35, 4, 17, 36, 29, 9, 50, 17, 25, 90, 52, 12, 41),
    fn = c(28, 7, 43, 12, 0, 7, 14, 6, 0, 24, 7, 6, 3),
    tn = c(48, 19, 35, 23, 105, 36, 44, 31, 18, 317, 37, 88, 124)),
  # Kearon et al. (1998): ultrasound for deep vein thrombosis, in two kinds of patient.
  symptomatic = kearon[kearon$patients == "symptomatic", -1],
  asymptomatic = kearon[kearon$patients == "asymptomatic", -1],
  both = kearon)

results <- lapply(tables, function(d) {
  add <- 0.5 * with(d, tp * fp * fn * tn == 0)
  long <- with(d, data.frame(id = seq_along(tp), side = rep(c("a", "b"), each = nrow(d)),
                             right = c(tp, tn), wrong = c(fn, fp)))
  X <- diag(2) %x% (if (is.null(d$patients)) matrix(1, nrow(d)) else model.matrix(~patients, d))
  g <- glmer(cbind(right, wrong) ~ 0 + X + (0 + side | id), long, binomial,
             control = glmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), tolPwrss = 1e-12))
  m <- with(long, rma.mv(log((right + add) / (wrong + add)), 1 / (right + add) + 1 / (wrong + add),
                         mods = X, intercept = FALSE, random = ~ side | id, struct = "UN",
                         control = list(rel.tol = 1e-13, sing.tol = 1e-20, iter.max = 2000)))
  list(table = d,
       glmer = list(coefficients = unname(fixef(g)), se = sqrt(diag(as.matrix(vcov(g)))),
                    between = c(VarCorr(g)$id)),
       rma_mv = list(coefficients = c(m$beta), se = m$se, between = c(m$G)))
})
write_json(results, "accuracy.json", digits = NA, dataframe = "columns")
