"""The works that a methods paragraph may cite, by the words that cite them."""

from collections.abc import Sequence

_JRSSB = "Journal of the Royal Statistical Society, Series B"
_WORKS = {
    "Bellec and Zhang 2022": (
        "Bellec, P. C. and Zhang, C.-H. (2022). De-biasing the lasso with degrees-of-freedom "
        "adjustment. Bernoulli 28, 713–743."
    ),
    "Benjamini and Hochberg 1995": (
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical "
        f"and powerful approach to multiple testing. {_JRSSB} 57, 289–300."
    ),
    "Benjamini and Yekutieli 2001": (
        "Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in "
        "multiple testing under dependency. Annals of Statistics 29, 1165–1188."
    ),
    "Cai and Zhang 2018": (
        "Cai, T. T. and Zhang, L. (2018). High-dimensional Gaussian copula regression: adaptive "
        "estimation and statistical inference. Statistica Sinica 28, 963–993."
    ),
    "Holm 1979": (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6, 65–70."
    ),
    "Jiang et al. 2019": (
        "Jiang, L., Zheng, Z., Qi, T., Kemper, K. E., Wray, N. R., Visscher, P. M. and Yang, J. "
        "(2019). A resource-efficient tool for mixed model association analysis of large-scale "
        "data. Nature Genetics 51, 1749–1755."
    ),
    "Kang et al. 2010": (
        "Kang, H. M., Sul, J. H., Service, S. K., Zaitlen, N. A., Kong, S., Freimer, N. B., "
        "Sabatti, C. and Eskin, E. (2010). Variance component model to account for sample "
        "structure in genome-wide association studies. Nature Genetics 42, 348–354."
    ),
    "Kaplan and Meier 1958": (
        "Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete "
        "observations. Journal of the American Statistical Association 53, 457–481."
    ),
    "Klaassen and Wellner 1997": (
        "Klaassen, C. A. J. and Wellner, J. A. (1997). Efficient estimation in the bivariate "
        "normal copula model: normal margins are least favourable. Bernoulli 3, 55–77."
    ),
    "Kuonen 1999": (
        "Kuonen, D. (1999). Saddlepoint approximations for distributions of quadratic forms in "
        "normal variables. Biometrika 86, 929–935."
    ),
    "Ongen et al. 2016": (
        "Ongen, H., Buil, A., Brown, A. A., Dermitzakis, E. T. and Delaneau, O. (2016). Fast and "
        "efficient QTL mapper for thousands of molecular phenotypes. Bioinformatics 32, 1479–1485."
    ),
    "Satterthwaite 1946": (
        "Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance "
        "components. Biometrics Bulletin 2, 110–114."
    ),
    "Storey et al. 2004": (
        "Storey, J. D., Taylor, J. E. and Siegmund, D. (2004). Strong control, conservative point "
        "estimation and simultaneous conservative consistency of false discovery rates: a unified "
        f"approach. {_JRSSB} 66, 187–205."
    ),
    "Tibshirani 1996": (
        "Tibshirani, R. (1996). Regression shrinkage and selection via the lasso. "
        f"{_JRSSB} 58, 267–288."
    ),
    "Wang et al. 2020": (
        "Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to "
        "variable selection in regression, with application to genetic fine mapping. "
        f"{_JRSSB} 82, 1273–1300."
    ),
    "Yang et al. 2014": (
        "Yang, J., Zaitlen, N. A., Goddard, M. E., Visscher, P. M. and Price, A. L. (2014). "
        "Advantages and pitfalls in the application of mixed-model association methods. Nature "
        "Genetics 46, 100–106."
    ),
    "Yuan and Lin 2006": (
        "Yuan, M. and Lin, Y. (2006). Model selection and estimation in regression with grouped "
        f"variables. {_JRSSB} 68, 49–67."
    ),
    "Zhang and Zhang 2014": (
        "Zhang, C.-H. and Zhang, S. S. (2014). Confidence intervals for low dimensional "
        f"parameters in high dimensional linear models. {_JRSSB} 76, 217–242."
    ),
    "Zhou et al. 2013": (
        "Zhou, X., Carbonetto, P. and Stephens, M. (2013). Polygenic modeling with Bayesian "
        "sparse linear mixed models. PLoS Genetics 9, e1003264."
    ),
    "Zou and Hastie 2005": (
        "Zou, H. and Hastie, T. (2005). Regularization and variable selection via the elastic net. "
        f"{_JRSSB} 67, 301–320."
    ),
}


def references_of(sentences: Sequence[str]) -> list[str]:
    """List the works that some sentences cite, in alphabetical order.

    Examples
    --------
    >>> [work[:16] for work in references_of(["P-values were adjusted (Holm 1979)."])]
    ['Holm, S. (1979).']
    """
    return [work for words, work in _WORKS.items() if any(words in line for line in sentences)]
