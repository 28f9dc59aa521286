"""A kinship matrix that the user gives: its forms, its faults, and what it does."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import copuladask as cd
from copuladask.io.kinship import read_kinship
from tests import naive_designs, naive_mixed
from tests.background.support import fixed_of, scores, siblings, strict
from tests.io.writers import write_vcf
from tests.support import require, slow

pytestmark = strict
COHORT = siblings(25)
IDS, Z, Y = COHORT.traits.index, scores(COHORT.genotypes), scores(COHORT.traits["y"])
K = naive_mixed.kinship(Z[:, 40:])
FRAME = pd.DataFrame(K, IDS, IDS.rename(None))


def assert_scan_over(result, matrix):
    """The package's grid of h is for a matrix whose eigenvalues have a mean of 1."""
    fixed, matrix = fixed_of(COHORT.traits), matrix / ((matrix.trace() - matrix.sum() / 100) / 99)
    V = naive_mixed.covariance(matrix, naive_mixed.reml_share(Y, fixed, matrix, on_grid=True))
    assert result.info["background"]["kind"] == "given"
    assert_allclose(result.coefficients["mixed"], naive_mixed.gls(Z, Y, fixed, V)[2], atol=1e-4)


def test_the_features_own_kinship_gives_the_whole_background():
    own = pd.DataFrame(3 * naive_mixed.kinship(Z) + 0.2, IDS, IDS)
    options = {"signals": True, "covariates": ["sex"]}
    found, whole = COHORT.fit(kinship=own, **options), COHORT.fit(background="whole", **options)
    assert found.info["background"] == pytest.approx(
        whole.info["background"] | {"kind": "given"}, abs=0.013
    )
    columns = ["mixed", "beta", "beta_se"]
    assert_allclose(found.coefficients[columns], whole.coefficients[columns], atol=0.005)
    assert found.signals["feature"].tolist() == whole.signals["feature"].tolist() != []
    assert_allclose(found.coefficients["pip"], whole.coefficients["pip"], atol=0.03)
    X = COHORT.genotypes.assign(sex=COHORT.traits["sex"])
    assert_allclose(found.signal_model.predict(X), whole.signal_model.predict(X))


def write_plink(name, matrix, ids, header=""):
    stem = name.removesuffix(".gz").removesuffix(".bin")
    Path(f"{stem}.id").write_text(header + "".join(f"{line}\n" for line in ids))
    if name.endswith(".bin"):
        matrix[np.tril_indices(len(matrix))].astype("<f4").tofile(name)
    else:
        np.savetxt(name, matrix, delimiter="\t")
    return name


def written(frame, name="k.csv", **options):
    frame.to_csv(name, **options)
    return name


FORMS = {
    "frame": lambda frame: frame,
    "frame with a column of ids": lambda frame: frame.reset_index(),
    "csv": written,
    "any header of the ids": lambda frame: written(frame, index_label="animal"),
    "no header of the ids": lambda frame: written(frame, "k.tsv.gz", sep="\t", index_label=""),
    "write.table": lambda frame: written(frame, "k.txt", sep=" ", index_label=False, quoting=2),
    "R's names": lambda frame: written(
        frame.rename(columns=lambda c: f"X{c}" if str(c).isdigit() else c)
    ),
    "rel": lambda frame: write_plink("k.rel.gz", square(frame), [f"f\t{i}" for i in frame.index]),
    "king": lambda frame: write_plink("k.king", square(frame), frame.index, "#IID\n"),
    "grm": lambda frame: write_plink("k.grm.bin", square(frame), [f"0 {i}" for i in frame.index]),
}


def square(frame):
    return frame[frame.index].to_numpy()


@pytest.mark.parametrize("ids", [IDS, pd.RangeIndex(1, 101), pd.RangeIndex(100)], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_with_its_ids(form, ids):
    frame = pd.DataFrame(K, ids.rename("sample"), ids.rename(None)).iloc[:, ::-1]
    matrix = read_kinship(FORMS[form](frame))
    assert matrix.ids.names.tolist() == list(map(str, ids))
    assert_allclose(matrix.values, K, atol=1e-6)


def test_samples_are_found_in_a_larger_matrix_in_any_order():
    numbers = pd.Index(1000 + 7 * np.arange(100), name="sample")
    larger = pd.DataFrame(K, numbers, numbers).reindex(index=[5, *numbers], columns=[*numbers, 5])
    cohort = replace(
        COHORT, genotypes=COHORT.genotypes.set_axis(numbers), traits=COHORT.traits.set_axis(numbers)
    )
    assert_scan_over(cohort.fit(kinship=written(larger.sample(frac=1, random_state=0))), K)


def test_ids_that_r_rewrote_are_matched_with_a_note():
    ids = IDS.str.replace("s", "s-")
    cohort = replace(
        COHORT, genotypes=COHORT.genotypes.set_axis(ids), traits=COHORT.traits.set_axis(ids)
    )
    dotted = ids.str.replace("-", ".")
    result = cohort.fit(kinship=pd.DataFrame(K, dotted, dotted))
    assert_scan_over(result, K)
    assert "Matched 100 ids to those of `kinship`: as R rewrites names." in result.notes


def test_plinks_ids_are_pairs_where_the_second_repeats():
    pairs = [(f"f{i // 4}", i % 4) for i in range(100)]
    ids = pd.Index([f"{family}_{own}" for family, own in pairs], name="sample")
    cohort = replace(
        COHORT, genotypes=COHORT.genotypes.set_axis(ids), traits=COHORT.traits.set_axis(ids)
    )
    lines = [f"{family}\t{own}" for family, own in pairs]
    name = write_plink("k.rel", K[::-1, ::-1], lines[::-1], "#FID\tIID\n")
    assert_scan_over(cohort.fit(kinship=name), K)


@pytest.mark.parametrize(
    ("program", "flags", "name"),
    [
        ("plink1.9", "--make-rel square gz", "k.rel.gz"),
        ("plink1.9", "--make-grm-bin", "k.grm.bin"),
        ("plink2", "--make-rel square", "k.rel"),
        ("plink2", "--make-grm-bin", "k.grm.bin"),
        ("plink2", "--make-king square", "k.king"),
    ],
)
def test_what_plink_writes_is_read(program, flags, name):
    require(shutil.which(program), f"{program} is absent")
    write_vcf(Path("study.vcf"), COHORT.genotypes[::-1])
    command = [program, "--vcf", "study.vcf", "--threads", "1", "--memory", "700", "--out", "k"]
    subprocess.run([*command, *flags.split()], check=True, capture_output=True)
    X, result = COHORT.genotypes.to_numpy(), COHORT.fit(kinship=name)
    if name == "k.king":
        distances, mixed = ((X[:, None] - X) ** 2).sum(axis=2), (X == 1).sum(axis=1)
        expected = 0.5 - distances / (4 * np.minimum.outer(mixed, mixed))
        assert_allclose(read_kinship(name).values[::-1, ::-1], expected, atol=1e-5)
        whole = COHORT.fit(background="whole").coefficients["mixed"]
        assert np.corrcoef(result.coefficients["mixed"], whole)[0, 1] > 0.9
    else:
        twice = X.mean(axis=0)
        assert_scan_over(result, naive_mixed.kinship((X - twice) / np.sqrt(twice - twice**2 / 2)))


@pytest.mark.parametrize("name", [slow("k.rel"), "k.grm.bin"])
def test_a_changed_file_of_ids_redoes_the_scan(name):
    COHORT.write()
    options = {"phenotypes": "traits.csv", "infer": "none", "signals": False, "kinship": name}
    write_plink(name, K, IDS)
    assert_scan_over(cd.fit("genotypes.csv", "y", **options, out="run"), K)
    Path(name.removesuffix(".bin") + ".id").write_text("\n".join(IDS[::-1]))
    assert_scan_over(cd.fit("genotypes.csv", "y", **options, out="run"), K[::-1, ::-1])


def test_with_groups_the_ids_are_the_samples_or_the_donors_and_both_parts_are_estimated(ratios):
    generator, donor = np.random.default_rng(0), np.arange(100).repeat(2)
    ids = pd.Index([f"visit{i}" for i in range(200)], name="sample")
    y = (Y + 0.5 * generator.normal(size=100))[donor] + 0.5 * generator.normal(size=200)
    traits = pd.DataFrame({"y": y, "donor": 101 + donor}, ids)
    cohort = replace(COHORT, genotypes=COHORT.genotypes.iloc[donor].set_axis(ids), traits=traits)
    each, donors = K[np.ix_(donor, donor)], np.arange(101, 201)
    found = cohort.fit(group="donor", kinship=pd.DataFrame(K, donors, donors)).coefficients
    same = cohort.fit(group="donor", kinship=pd.DataFrame(each, ids, ids)).coefficients
    assert_allclose(found["mixed_p"], same["mixed_p"])

    def best_with(ratio):
        def covariance(log_size):
            return naive_designs.covariance(donor, ratio) + np.exp(log_size) * each

        best = optimize.minimize_scalar(
            lambda log_size: naive_mixed.deviance(y, fixed, covariance(log_size)), bounds=(-5, 5)
        )
        return best.fun, covariance(best.x)

    fixed, y = fixed_of(traits), scores(y)
    # The groups keep one of a few shares of the variance that they have alone.
    fits = [best_with(share * ratios[-1]) for share in (1, 0.8, 0.6, 0.4, 0.2, 0.1, 0)]
    V = min(fits, key=lambda pair: pair[0])[1]
    expected = naive_mixed.gls(cohort.genotypes.to_numpy(), y, fixed, V)
    assert_allclose(found["beta"], expected[0], atol=0.04 * expected[1].mean())
    assert_allclose(found["beta_se"], expected[1], rtol=0.015)


def saved(text, name="k.txt"):
    Path(name).write_text(text)
    return name


def gemma():
    np.savetxt("result.cXX.txt", K, "%.10g", "\t")
    return "result.cXX.txt"


def triangle():
    write_plink("k.rel", K, IDS)
    return saved("".join("\t".join(map(str, K[i, : i + 1])) + "\n" for i in range(100)), "k.rel")


def cut_short(name):
    path = Path(write_plink(name, K, IDS))
    path.write_bytes(path.read_bytes()[:-400])
    return name


def indefinite():
    noise = np.random.default_rng(0).normal(0, 0.2, K.shape)
    return FRAME + noise + noise.T


LOWER = np.tri(100, dtype=bool)
FAULTS = {
    "GEMMA's": (gemma, "needs the samples' ids, and result.cXX.txt has none"),
    "array": (lambda: K, "needs the samples' ids"),
    "npy": (lambda: np.save("k.npy", K) or "k.npy", "needs the samples' ids"),
    "header alone": (lambda: written(FRAME, index=False), "same ids in its header and its first"),
    "features": (lambda: COHORT.genotypes, r"must be square.*100 rows \('s0'.* columns"),
    "distances": (lambda: 2 - FRAME / np.sqrt(np.outer(*[K.diagonal()] * 2)), "distances"),
    "blank triangle": (lambda: written(FRAME.where(LOWER)), "is a triangle"),
    "square0": (lambda: write_plink("k.rel", K * LOWER, IDS), "is a triangle"),
    "PLINK's triangle": (triangle, "may be a triangle.*--make-rel square"),
    "asymmetric": (lambda: FRAME + 0.1 * LOWER, "must be symmetric"),
    "indefinite": (indefinite, "large negative eigenvalues"),
    "gap": (lambda: FRAME.mask(FRAME.eq(K[1, 2])), "missing values"),
    "fewer": (lambda: FRAME.iloc[2:, 2:], "lacks 2 of the 100 samples: 's0'"),
    "repeated": (lambda: FRAME.iloc[[0, *range(100)], [0, *range(100)]], "repeated.*'s0'"),
    "no .id": (lambda: saved("1\n", "k.king"), "there is no k.king.id"),
    "another .id": (lambda: write_plink("k.rel", K, IDS[1:]), "100 rows.* has 99 samples"),
    "empty .id": (lambda: write_plink("k.rel", K, []), "a line for each sample"),
    "short GRM": (lambda: cut_short("k.grm.bin"), "19,800 bytes.* need 20,200"),
    "short gzip": (lambda: cut_short("k.rel.gz"), "cut short or damaged"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_matrix_is_refused_before_any_work(fault):
    make, message = FAULTS[fault]
    with pytest.raises(cd.InputError, match=message):
        COHORT.fit(kinship=make(), out="run")
    assert not Path("run").exists()
