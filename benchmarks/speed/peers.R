# Times the R peers on a matrix of doubles, stored by column. Prints numbers, or "absent".
# Usage: Rscript peers.R PEER FILE ROWS [OUTPUT default|tuned | STEPS]
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
if (!requireNamespace(peer, quietly = TRUE)) {
  cat("absent\n")
  quit()
}
G <- matrix(readBin(arguments[2], "double", file.size(arguments[2]) / 8), as.integer(arguments[3]))

# Processor time, which R reads to a millisecond.
elapsed <- function(work, times = 1) {
  sum(system.time(for (i in seq_len(times)) work(), gcFirst = FALSE)[1:2]) / times
}

# For the two that fit a posterior, the last column is the response, and the prior is Laplace with
# rate 1.
p <- ncol(G) - 1
X <- G[, 1:p]

if (peer == "VBel") {
  # It wants as many columns of data as constraints, so each row holds its own number. The
  # settings are those of its help page, whose adjustment is so small that the EL is plain.
  y <- G[, p + 1]
  rows <- lapply(seq_along(y), function(i) X[i, ])
  jacobians <- lapply(rows, function(x) -outer(x, x))
  start <- lm(y ~ X - 1)
  fit <- NULL
  seconds <- elapsed(function() {
    capture.output(fit <<- VBel::compute_GVA(
      mu0 = matrix(coef(start)), C0 = unname(t(chol(vcov(start)))),
      h = function(z, theta) rows[[z[1]]] * (y[z[1]] - sum(rows[[z[1]]] * theta)),
      delthh = function(z, theta) jacobians[[z[1]]], delth_logpi = function(theta) -sign(theta),
      z = row(X) + 0, lam0 = numeric(p), rho = 0.9, epsil = 1e-5, a = 1e-5,
      SGD_iters = as.integer(arguments[4]), AEL_iters = 10, verbosity = 0
    ))
  })
  cat(seconds, fit$mu_FC, sqrt(rowSums(fit$C_FC^2)), "\n")
} else if (peer == "elhmc") {
  jacobians <- array(apply(X, 1, function(x) -outer(x, x)), c(p, p, nrow(X)))
  run <- function(draws, ...) {
    capture.output(result <- elhmc::ELHMC(
      initial = qr.solve(X, G[, p + 1]), data = G, n.samples = draws,
      prior = function(x) -sum(abs(x)), dprior = function(x) -sign(x), ...
    ))
    result$samples
  }
  as_documented <- function(draws) {
    run(draws,
      fun = function(params, x) x[1:p] * (x[p + 1] - sum(x[1:p] * params)),
      dfun = function(params, x) -outer(x[1:p], x[1:p])
    )
  }
  vectorised <- function(draws, epsilon) {
    run(draws,
      lf.steps = ceiling(0.45 / epsilon), epsilon = epsilon,
      FUN = function(params, X) X[, 1:p] * c(X[, p + 1] - X[, 1:p] %*% params),
      DFUN = function(params, X) jacobians
    )
  }
  set.seed(1)
  sampler <- as_documented
  if (arguments[5] == "tuned") {
    # It does not tune itself, so pilot runs, which are not timed, pick its step size.
    sizes <- c(0.04, 0.06, 0.09, 0.12)
    travel <- sapply(sizes, function(size) mean(diff(vectorised(60, size))^2) * size)
    sampler <- function(draws) vectorised(draws, sizes[which.max(travel)])
  }
  seconds <- elapsed(function() writeBin(c(sampler(1000)), arguments[4]))
  cat(seconds, "\n")
} else {
  if (peer == "gmm") {
    solve_it <- function() gmm::getLamb(G, type = "EL", method = "Wu")
    value <- -sum(log(1 - G %*% solve_it()$lambda))
  } else {
    control <- melt::el_control(th = 1e10, nthreads = 1L)
    solve_it <- function() melt::el_eval(G, control = control)
    value <- -solve_it()$statistic / 2
  }
  times <- 1
  while (elapsed(solve_it, times) * times < 0.05) times <- 2 * times
  cat(median(replicate(7, elapsed(solve_it, times))), format(value, digits = 15), "\n")
}
