# For outcomes.py: the linear predictors that cv.glmnet gives to new rows, at lambda.min.
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
family <- arguments[2]
set.seed(1)
for (k in seq_len(as.integer(arguments[3])) - 1) {
  path <- function(name) file.path(arguments[1], paste0(name, k))
  read <- function(name) as.matrix(read.table(path(name)))
  y <- read("y")
  y <- if (family == "cox") cbind(time = y[, 1], status = y[, 2]) else factor(y)
  eta <- predict(cv.glmnet(read("X"), y, family = family), read("new"), s = "lambda.min")
  write.table(matrix(eta, nrow(eta)), path("eta"), row.names = FALSE, col.names = FALSE)
}
