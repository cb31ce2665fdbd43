# The reference values of test_against_r.py, test_formulas.py and the tests of factor models.
#   python -m tests.inference.peer_case | Rscript tests/inference/against_r.R
suppressMessages(for (name in c("survey", "mitools", "mitml", "mice", "lme4", "lavaan")) {
  library(name, character.only = TRUE)
})
options(digits = 9, survey.lonely.psu = "adjust")
long <- read.csv(file("stdin"), check.names = FALSE)
tables <- split(long, long$.imp)[-1]
show <- function(title, value) {
  cat("\n#", title, "\n")
  print(value)
}
pooled <- function(fit) {
  combined <- MIcombine(lapply(tables, fit))
  cbind(estimate = coef(combined), std_error = sqrt(diag(vcov(combined))))
}
design <- function(x) svydesign(~psu, strata = ~h, weights = ~w, nest = TRUE, data = x)

show("Means", pooled(function(x) svymean(~ N1 + N, design(x))))
show("By gender", pooled(function(x) svyby(~N, ~gender, design(x), svymean)))
show("Difference", pooled(function(x) svyglm(N ~ factor(gender), design(x))))
show("Proportion", pooled(function(x) svyglm(I(N1 == 6) ~ 1, design(x), family = quasibinomial)))
show("Subgroup", pooled(function(x) svymean(~N, subset(design(x), age > 38))))
show("Subgroup, weights alone", pooled(function(x) {
  svymean(~N, subset(svydesign(~1, weights = ~w, data = x), age > 38))
}))
show("A lonely cluster", pooled(function(x) svymean(~N, design(within(x, psu[h == 0] <- 0)))))

tables <- as.mitml.list(tables)
full <- with(tables, lm(N ~ factor(education) + E3))
null <- with(tables, lm(N ~ E3))
for (df in c(234, 30)) show("D1", testModels(full, null, df.com = df)$test)
show("D4", testModels(full, null, method = "D4", data = tables)$test)
show("D4, logistic", testModels(
  with(tables, glm(I(N1 > 3) ~ E3 + E4 + age, binomial)),
  with(tables, glm(I(N1 > 3) ~ age, binomial)),
  method = "D4", data = tables
)$test)
show("R squared", pool.r.squared(as.mira(unclass(with(tables, lm(N1 ~ N2 + E3))))))

omega <- "f =~ a*N1 + b*N2 + c*N3 + d*N4 + e*N5
  N1 ~~ p*N1; N2 ~~ q*N2; N3 ~~ r*N3; N4 ~~ s*N4; N5 ~~ t*N5
  omega := (a+b+c+d+e)^2 / ((a+b+c+d+e)^2 + p+q+r+s+t)"
fit <- cfa(omega, tables[[1]], std.lv = TRUE, estimator = "MLR")
show("Omega", unlist(tail(parameterEstimates(fit), 1)[c("est", "se")]))
items <- c(paste0("N", 1:5), paste0("E", 1:5))
axes <- eigen(Reduce(`+`, lapply(tables, function(x) cor(x[items]))) / length(tables))
rotated <- GPArotation::oblimin(axes$vectors[, 1:2] %*% diag(sqrt(axes$values[1:2])), eps = 1e-8)
show("Oblimin", list(rotated$loadings[c(1, 4, 6), ], rotated$Phi[1, 2]))

show("Linear", pooled(function(x) lm(N ~ E * age, x)))
show("Linear, survey", pooled(function(x) svyglm(N ~ E * age, design(x))))
show("Logistic", pooled(function(x) glm(died ~ E + I(E^2), binomial, x)))
show("Logistic, survey", pooled(function(x) {
  svyglm(died ~ E + I(E^2), design(x), family = quasibinomial)
}))
show("Cox", pooled(function(x) coxph(Surv(time, died) ~ E + log(N), x, ties = "breslow")))
show("Cox, survey", pooled(function(x) {
  svycoxph(Surv(time, died) ~ E + log(N), design(x), method = "breslow")
}))
mixed <- testEstimates(extra.pars = TRUE, lapply(tables, function(x) {
  lmer(pay ~ E + age + (1 + age | team), x, control = lmerControl("bobyqa"))
}))
show("Mixed", list(mixed$estimates[, 1:2], mixed$extra.pars))

one <- tables[[1]]
simple <- "FN =~ N1 + N2 + N3 + N4 + N5; FE =~ E1 + E2 + E3 + E4 + E5"
indices <- c(
  "chisq.scaled", "df", "pvalue.scaled", "cfi.robust", "tli.robust", "rmsea.robust", "srmr"
)
fit <- cfa(paste(simple, "; FE =~ N4; N1 ~~ N2"), one, std.lv = TRUE, estimator = "MLM")
show("CFA", unclass(fitMeasures(fit, indices)))
show("RMSEA", unclass(fitMeasures(fit, paste0("rmsea.ci.", c("lower", "upper"), ".robust"))))
standardised <- standardizedSolution(fit)
show("Standardised", cbind(standardised[c(1, 11, 25), 1:3], as.matrix(standardised[c(1, 11, 25), 4:5])))
show("Error covariance", unlist(parameterEstimates(fit)[12, c("est", "se")]))
levels <- lapply(list("", "loadings", c("loadings", "intercepts")), function(equal) {
  cfa(simple, one, estimator = "MLM", group = "gender", group.equal = equal)
})
show("Invariance", sapply(levels, fitMeasures, indices))
differences <- lavTestLRT(levels[[1]], levels[[2]], levels[[3]], method = "satorra.bentler.2010")
show("Differences", differences[["Chisq diff"]])
paths <- "E3 ~ a1*age; E4 ~ a2*age; N ~ b1*E3 + b2*E4 + age; E3 ~~ E4; both := a1*b1 + a2*b2"
show("Indirect", mean(sapply(tables, function(x) tail(parameterEstimates(sem(paths, x))$est, 1))))

partial <- lapply(list("", "loadings", c("loadings", "intercepts")), function(equal) {
  free <- c("FN =~ N5", "FE =~ E2", "N5 ~ 1", "E2 ~ 1")
  cfa(simple, one, estimator = "MLM", std.lv = TRUE, group = "gender", group.label = 1:2,
      group.equal = equal, group.partial = free)
})
show("Partial invariance", sapply(partial, fitMeasures, "chisq.scaled"))
means <- subset(parameterEstimates(partial[[3]]), op == "~1" & lhs %in% c("FN", "FE") & group == 2)
show("Factor means", as.matrix(means[c("est", "se")]))

graded <- "FN =~ N1 + N2 + l*N3 + N4 + N5; FE =~ E1 + E2 + E3 + E4 + E5 + N4; N1 ~~ N2; N3 | t*t1
  a := l / sqrt(1 - l^2); b := t / l"
fit <- cfa(graded, one[items], ordered = TRUE, std.lv = TRUE)
show("WLSMV", unclass(fitMeasures(fit, c("chisq.scaled", "df", "cfi.scaled", "tli.scaled", "srmr"))))
estimates <- parameterEstimates(fit)
rownames(estimates) <- with(estimates, paste(lhs, op, ifelse(op == ":=", "", rhs)))
chosen <- c("FN =~ N1", "FE =~ N4", "N1 ~~ N2", "N3 | t1", "FN ~~ FE", "a := ", "b := ")
show("Its estimates", as.matrix(estimates[chosen, c("est", "se")]))
polychorics <- unclass(lavInspect(fit, "sampstat")$cov)
show("Polychoric", polychorics["N1", "E3"])

explored <- psych::fa(one[items], 2, fm = "ml", rotate = "oblimin")
show("EFA", list(cbind(explored$loadings, explored$communality)[c(1, 4, 8), ], explored$Phi[1, 2]))
explored <- psych::fa(polychorics, 2, fm = "uls", rotate = "varimax")
show("Ordinal EFA", cbind(explored$loadings, explored$communality)[c(1, 4, 8), ])
echelon <- paste("F1 =~", paste(items, collapse = "+"), "; F2 =~", paste(items[-1], collapse = "+"))
show("Their tests", c(
  fitMeasures(cfa(echelon, one, std.lv = TRUE, orthogonal = TRUE, estimator = "MLM"), "chisq.scaled"),
  fitMeasures(cfa(echelon, one[items], std.lv = TRUE, orthogonal = TRUE, ordered = TRUE,
                  estimator = "ULSMV"), "chisq.scaled")
))

# Marginal means, in the first completed table.
suppressMessages(library(emmeans))
first <- split(long, long$.imp)[[2]]
first$education <- factor(first$education)
first$h <- factor(first$h)
adjusted <- function(title, grid) {
  show(title, as.data.frame(summary(grid))[1:2, ])
  show(title, as.data.frame(contrast(grid, "revpairwise", adjust = "holm"))[1:3, ])
}
linear <- lm(N ~ education * gender + h + age + I(age^2) + log(E), first)
adjusted("Means", emmeans(linear, ~education))
adjusted("By gender", emmeans(linear, ~ education | gender, weights = "outer"))
adjusted("At", emmeans(lm(N ~ education * age + E, first), ~ education | age, at = list(age = 40)))
logistic <- glm(died ~ education + gender * age, binomial, first, epsilon = 1e-12)
adjusted("Logistic", regrid(emmeans(logistic, ~education)))
show("Slopes", as.data.frame(emtrends(lm(N ~ E * age + gender, first), ~age, "E", at = list(age = 40))))
