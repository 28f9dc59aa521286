# Runs limma's camera for some responses. Writes their p-values, with a row for each response and
# setting: first with its default correlation between genes, and then with each set's own.
# Usage: Rscript camera.R FOLDER ROWS COLUMNS RUNS
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[-1])
sets <- lapply(strsplit(readLines(file.path(arguments[1], "sets.txt")), " "), as.integer)
input <- file(file.path(arguments[1], "data.bin"), "rb")
found <- c()
for (run in seq_len(sizes[3])) {
  y <- readBin(input, "double", sizes[1])
  genes <- matrix(readBin(input, "double", sizes[1] * sizes[2]), sizes[2])
  for (correlation in c(0.01, NA)) {
    tests <- limma::camera(genes, sets, cbind(1, y), inter.gene.cor = correlation, sort = FALSE)
    found <- c(found, tests$PValue)
  }
}
writeBin(found, file.path(arguments[1], "p.bin"))
