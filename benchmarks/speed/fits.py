"""Fits, signals and intervals, beside the fastest peers and the product that bounds them."""

import numpy as np

from benchmarks.speed.bench import Row, in_gigabytes, require

GLMNET, ADELIE = "`glmnet::cv.glmnet`", "`adelie`"
PRODUCT, SUSIE = "the float32 product", "`susieR` 0.12, L = 10"
MEASURES = {"kendall": "Kendall", "normal-scores": "normal scores"}


def beside_lassos(bench, name, job, peers):
    for build, settings in bench.builds.items():
        ours = bench.python(job, settings=settings)
        for peer, theirs in peers.items():
            yield Row(name + build, peer, ours.seconds, theirs.seconds)
            found = [np.count_nonzero(side.answer[bench.coef != 0]) for side in (ours, theirs)]
            agreement = np.corrcoef(ours.answer, theirs.answer)[0, 1]
            require(
                abs(found[0] - found[1]) <= np.count_nonzero(bench.coef) / 5 and agreement > 0.7,
                f"{name}, {peer}: {found} causes found; coefficients correlate at {agreement:.2f}",
            )


def fits(bench):
    shape = bench.data(500, 20_000, informative=20)
    peers = {GLMNET: bench.r("lasso")}
    yield from beside_lassos(bench, f"Kendall fit, {shape}", "fit:kendall", peers)
    if bench.has("adelie"):
        peers[ADELIE] = bench.adelie("dense")
    yield from beside_lassos(bench, f"Normal-score fit, {shape}", "fit:normal-scores", peers)

    name = f"Kendall fit, {bench.data(100, 100)}"
    ours, theirs = (bench.python(job, repeats=10) for job in ("fit:kendall", "sklearn_lasso"))
    require(np.corrcoef(ours.answer, theirs.answer)[0, 1] > 0.9, name)
    yield Row(name, "scikit-learn `LassoCV`", ours.seconds, theirs.seconds)


def tall(bench):
    name = f"Kendall fit, {bench.data(5000, 10_000, informative=20)}"
    yield from beside_lassos(bench, name, "fit:kendall", {GLMNET: bench.r("lasso")})


def genotypes(bench):
    name = f"Normal-score fit, {bench.bed(20_000, 20_000)}, from a `.bed`"
    if bench.has("adelie"):
        peers = {f"{ADELIE} on its SNP matrix": bench.adelie("snp")}
        yield from beside_lassos(bench, name, "fit_bed", peers)
    else:
        require(bench.python("fit_bed").answer[bench.coef != 0].all(), f"{name}: a cause is missed")


def signals(bench):
    name = f"Signals, {bench.data(500, 20_000)}"
    theirs = bench.r("susie")
    for build, settings in bench.builds.items():
        ours = bench.python("signals", settings=settings)
        yield Row(name + build, SUSIE, ours.seconds, theirs.seconds)
        gap = np.abs(ours.answer - theirs.answer).max()
        require(gap < 0.5 < ours.answer.max(), f"{name}: a feature's PIP differs by {gap:.2f}")


def intervals(bench):
    shape, peer = bench.data(500, 20_000, informative=20), PRODUCT
    for build, settings in bench.builds.items():
        theirs = bench.python("product", settings=settings)
        corner = bench.X[:, : len(theirs.answer)]
        require(np.allclose(theirs.answer, corner.T @ corner, atol=0.01), peer)
        for measure, title in MEASURES.items():
            name = f"Every interval, {title}, {shape}{build}"
            ours = bench.python(f"infer:{measure}", settings=settings)
            yield Row(name, peer, ours.seconds, theirs.seconds)
            low, high = ours.answer.reshape(2, -1)
            covered = np.mean((low <= bench.coef) & (bench.coef <= high))
            is_sound = np.isfinite(ours.answer).all() and covered > (0.8 if bench.quick else 0.93)
            require(is_sound, f"{name}: {covered:.1%} of the intervals hold the truth")
            if not build:
                yield Row(f"{name}: memory", peer, ours.peak, theirs.peak, in_gigabytes)


def debiased_peer(bench):
    if bench.has("hidimstat"):
        name = f"Fit and all intervals, {bench.data(300, 1000)}"
        ours, theirs = bench.python("intervals"), bench.python("hidimstat_intervals", repeats=1)
        agreement = np.corrcoef(ours.answer, theirs.answer)[0, 1]
        require(agreement > 0.7, f"{name}: the estimates correlate at {agreement:.2f}")
        peer = "`hidimstat.DesparsifiedLasso`"
        yield Row(name, peer, ours.seconds, theirs.seconds)
        yield Row(f"{name}: memory", peer, ours.peak, theirs.peak, in_gigabytes)
