# Times an R peer on a table of doubles, and prints JSON.
# Usage: Rscript peers.R tau|lasso FOLDER ROWS COLUMNS REPEATS
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
rows <- as.integer(arguments[3])
columns <- as.integer(arguments[4])
X <- matrix(readBin(file.path(folder, "X.bin"), "double", rows * columns), rows, columns)

if (arguments[1] == "tau") {
  loadNamespace("pcaPP")
  job <- function() pcaPP::cor.fk(X)
} else {
  loadNamespace("glmnet")
  y <- readBin(file.path(folder, "y.bin"), "double", rows)
  job <- function() {
    set.seed(0)
    as.vector(coef(glmnet::cv.glmnet(X, y, nfolds = 5, nlambda = 50), s = "lambda.min"))[-1]
  }
}

best <- Inf
for (turn in seq_len(as.integer(arguments[5]))) {
  began <- Sys.time()
  answer <- job()
  best <- min(best, as.numeric(Sys.time() - began, units = "secs"))
}
writeBin(as.vector(answer), file.path(folder, "r.bin"))
cat(sprintf('{"seconds": %.6f}\n', best))
