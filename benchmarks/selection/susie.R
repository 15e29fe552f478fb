# For sets.py. "genotypes" writes a matrix that susieR ships; "fit" gives its sets for responses.
suppressMessages(library(susieR))
arguments <- commandArgs(TRUE)
path <- function(name) file.path(arguments[2], name)
data(list = arguments[3])
X <- get(arguments[3])$X
if (arguments[1] == "genotypes") {
  write.table(X, path("X"), row.names = FALSE, col.names = FALSE)
} else {
  Y <- as.matrix(read.table(path("Y")))
  invisible(suppressMessages(susie(X, Y[, 1]))) # The first call loads and compiles.
  lines <- vapply(seq_len(ncol(Y)), function(k) {
    used <- system.time(fit <- suppressMessages(susie(X, Y[, k])))
    sets <- vapply(fit$sets$cs, function(members) paste(members - 1, collapse = " "), "")
    paste(c(used[["user.self"]] + used[["sys.self"]], sets), collapse = ",")
  }, "")
  writeLines(lines, path("sets"))
}
