# Fits cv.glmnet to classes, and writes its probabilities for new samples. It prints its seconds.
# Usage: Rscript glmnet.R FOLDER ROWS NEW_ROWS COLUMNS
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[2:4])
read <- function(name, count) readBin(file.path(arguments[1], name), "double", count)
X <- matrix(read("X.bin", sizes[1] * sizes[3]), sizes[1])
new <- matrix(read("new.bin", sizes[2] * sizes[3]), sizes[2])
y <- factor(read("y.bin", sizes[1]))
invisible(loadNamespace("glmnet"))

set.seed(0)
family <- if (nlevels(y) > 2) "multinomial" else "binomial"
# Each class is shared out evenly, as in our folds.
folds <- integer(length(y))
folds[order(y, runif(length(y)))] <- rep_len(1:5, length(y))
began <- proc.time()
fit <- suppressWarnings(glmnet::cv.glmnet(X, y, family = family, foldid = folds, nlambda = 50))
cat(sum((proc.time() - began)[1:2]), "\n")
found <- predict(fit, new, s = "lambda.min", type = "response")
writeBin(as.vector(found), file.path(arguments[1], "found.bin"))
