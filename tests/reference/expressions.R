# How R reads expressions and right sides. Run from this folder: Rscript expressions.R
library(jsonlite)

table <- data.frame(
  x = c(10, 20, 30, 40, 50, 60, 75, 90),
  z = c(3, -1, 4, 1, -5, 9, 2, 6),
  blind = c("n", "n", "y", "n", "y", "y", "y", "n"),
  conceal = c("n", "n", "n", "y", "y", "y", "n", "y"),
  dose = c(1, 2, 2, 3, 1, 3, 2, 1),
  pub.year = c(1999, 2001, 2004, 2004, 2010, 2013, 2018, 2021),
  class = c("a", "b", "c", "a", "b", "c", "a", "b"),
  yield = c(2.5, 3, 1, 4, 2, 6, 5, 3.5),
  Treatment = c("u", "v", "u", "v", "v", "u", "u", "v")
)
new <- table[c(8, 2), ]
new$x <- c(85, 15)

expressions <- c(
  "(blind == 'y') + (conceal == 'y')", "(blind == 'y') - (conceal == 'y')", "-(z > 2)",
  "x / (10^2)", "x^2", "-z^2", "2^-dose", "2^dose^2", "x^0.5 * 2", "x * 10^-2", "1 + z^2 / 2",
  "x > 20 & z < 4", "x < 20 | z > 4 & dose == 3", "!x > 20", "!(z > 1) | x == 90", "2 * !z > 1",
  "dose & z > 0", "(x > 20) * (z < 4) / 2", "2 * x %% 7", "(2 * x) %% 7", "x / 2 %/% 1.5",
  "-z %% 3", "z %/% 2", "x %% 7 %% 2", "class %in% c('a', 'c')", "!class %in% 'a'",
  "2 * dose %in% 2:3", "pub.year %in% 2000:2010", "pub.year == '2004'", "pub.year - 2000L",
  "log(x, 10)", "log(x, base = 3)", "log(x)", "log1p(x)", "exp(z > 2)", "sqrt((z > 2) + 1)",
  "round(yield)", "round(x / 7, 1)", "ceiling(yield)", "floor(-yield)", "trunc(-yield)",
  "x - mean(x)", "(x - median(x)) / sd(x)", "x / max(x)", "var(z) + min(z) + x", "x / sum(z > 2)",
  "x > quantile(x, 0.3)", "x / length(x)", "pmin(x, 45)", "pmax(z, dose, 2)",
  "ifelse(blind == 'y', x, -z)", "as.numeric(z > 2)", "as.integer(-yield)", "qnorm(x / 100)",
  "qnorm(x / 100, lower.tail = FALSE)", "pnorm(z, lower.tail = F)", "qt(0.975, x - 1)",
  "pt(z, df = x)", "qlogis(x / 100)", "plogis(z)", "atanh(x / 100)", "asin(sqrt(x / 100))",
  "z * sqrt(3) / pi", "(z > 2) == TRUE", "x - mean(x[blind == 'y'])", "x - mean(x, na.rm = TRUE)"
)
rights <- c(
  "factor(dose)", "as.factor(dose)", "x + I(x^2)", "log(x, 10)", "(x + z + dose)^2",
  "factor(class, levels = c('c', 'a', 'b'))", "relevel(factor(class), ref = 'b')",
  "relevel(factor(dose), ref = '2')", "factor(`class`):x", "factor(Treatment) * z",
  "ifelse(z > 2, 'high', 'low')", "poly(x, 2)", "poly(x, 2, raw = T)", "scale(pub.year)",
  "I(yield^2) - 1", "blind / x", "x * z - x:z", "log (x)", "factor((blind == 'y') + (z > 2))"
)

encode <- function(right) {
  frame <- model.frame(as.formula(paste("~", right)), table)
  model <- terms(frame)
  again <- model.frame(model, new, xlev = .getXlevels(model, frame))
  list(matrix = unname(model.matrix(model, frame)), new = unname(model.matrix(model, again)))
}

write_json(
  list(
    table = as.list(table),
    new = as.list(new),
    expressions = sapply(expressions, function(text) {
      as.numeric(eval(parse(text = text), table))
    }, simplify = FALSE),
    rights = sapply(rights, encode, simplify = FALSE)
  ),
  "expressions.json", digits = 14
)
