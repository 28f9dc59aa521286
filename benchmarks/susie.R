# Runs susieR on a response and columns of doubles. Prints the sets as JSON, counting from 0.
# Usage: Rscript susie.R FOLDER ROWS COLUMNS [PRIOR_VARIANCE]...
# With prior variances there is one effect for each, and the data are taken as they are.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
columns <- as.integer(arguments[3])
priors <- as.numeric(arguments[-(1:3)])
data <- matrix(readBin(file.path(arguments[1], "data.bin"), "double", rows * (columns + 1)), rows)
y <- data[, 1]
X <- data[, -1]

fit <- if (length(priors)) {
  susieR::susie(
    X, y, L = length(priors), scaled_prior_variance = priors / var(y),
    estimate_prior_variance = FALSE, intercept = FALSE, standardize = FALSE, tol = 1e-6,
    max_iter = 1000
  )
} else {
  susieR::susie(X, y, L = 10)
}
writeBin(fit$pip, file.path(arguments[1], "pip.bin"))
sets <- vapply(fit$sets$cs, function(set) sprintf("[%s]", paste(set - 1, collapse = ",")), "")
cat(sprintf("[%s]\n", paste(sets, collapse = ",")))
