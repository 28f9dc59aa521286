# Times an R peer on a table of doubles, and prints JSON.
# Usage: Rscript peers.R tau|lasso|sparse_lasso|susie FOLDER ROWS COLUMNS REPEATS ENOUGH_SECONDS
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
rows <- as.integer(arguments[3])
columns <- as.integer(arguments[4])
values <- function(count) readBin(file.path(folder, "X.bin"), "double", count)
if (arguments[1] == "sparse_lasso") {
  # at.bin has where each column starts, and then each value's row.
  at <- readBin(path <- file.path(folder, "at.bin"), "integer", file.size(path) / 4)
  starts <- seq_len(columns + 1)
  X <- Matrix::sparseMatrix(
    i = at[-starts], p = at[starts], x = values(at[columns + 1]), dims = c(rows, columns),
    index1 = FALSE
  )
  arguments[1] <- "lasso"
} else {
  X <- matrix(values(rows * columns), rows, columns)
}
y <- readBin(file.path(folder, "y.bin"), "double", rows)

# Loading the package is not timed.
invisible(loadNamespace(c(tau = "pcaPP", lasso = "glmnet", susie = "susieR")[[arguments[1]]]))
job <- switch(arguments[1],
  tau = function() pcaPP::cor.fk(X),
  lasso = function() {
    set.seed(0)
    as.vector(coef(glmnet::cv.glmnet(X, y, nfolds = 5, nlambda = 50), s = "lambda.min"))[-1]
  },
  susie = function() susieR::susie(X, y, L = 10)$pip
)

times <- numeric()
while (length(times) < as.integer(arguments[5]) && sum(times) < as.numeric(arguments[6])) {
  began <- Sys.time()
  answer <- job()
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
writeBin(as.vector(answer), file.path(folder, "r.bin"))
peak <- gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
cat(sprintf('{"seconds": %.6f, "peak": %.0f}\n', min(times), 1024 * as.numeric(peak)))
