# For outcomes.py: the linear predictors that cv.glmnet gives to new rows, by each of its rules.
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
family <- arguments[2]
set.seed(1)
for (k in seq_len(as.integer(arguments[3])) - 1) {
  path <- function(name) file.path(arguments[1], paste0(name, k))
  read <- function(name) as.matrix(read.table(path(name)))
  y <- read("y")
  y <- if (family == "cox") cbind(time = y[, 1], status = y[, 2]) else factor(y)
  fit <- cv.glmnet(read("X"), y, family = family)
  for (rule in c("min", "1se")) {
    eta <- predict(fit, read("new"), s = paste0("lambda.", rule))
    write.table(matrix(eta, nrow(eta)), path(rule), row.names = FALSE, col.names = FALSE)
  }
}
