"""Fill Numba's cache once, so that the test processes don't each compile the same kernels."""

import copuladask as cd

for margins, ties in (("skewed", "tau-b"), ("mixed", "latent")):
    data = cd.datasets.make_copula_regression(100, 40, margins=margins)
    cd.CopulaLassoCV(ties=ties).fit(data.X, data.y).infer(data.X, data.y)
    cd.kendall_tau(data.X)
