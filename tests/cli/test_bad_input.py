"""Bad input gets one line and exit code 2, and damages nothing, even with --overwrite."""

from pathlib import Path

import pytest

from tests.cli.support import call, make_study, refusal, stamps, succeed

TABLES = {
    "constant": (lambda frame: frame.assign(y=3.0), "response is constant"),
    "three rows": (lambda frame: frame[:3], "at least 5 rows"),
    "too few for the folds": (lambda frame: frame[:8], "at least 10 rows"),
    "text column": (lambda frame: frame.assign(site="north"), "--drop"),
    "tiny classes": (lambda frame: frame.assign(y=[*"ab"] * 44 + ["c", "d"]), "--where y=a,b"),
    "ordered words": (lambda frame: frame.assign(y=["I", "III", "II"] * 30), "--order I,II,III"),
    "no features": (lambda frame: frame[["y"]], "feature"),
    "repeated ids": (lambda frame: frame.rename(index={"s1": "s0"}), "'s0'"),
}


@pytest.mark.parametrize(("change", "cause"), TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("out", ["run", "new"])
def test_a_bad_table(fitted, change, cause, out):
    change(make_study()).to_csv("bad.csv")
    before = stamps(Path())
    assert cause in refusal("fit", "bad.csv", "--response", "y", "--out", out, "--overwrite")
    assert stamps(Path()) == before
    assert not Path("new").exists()


def test_rows_of_different_lengths(fitted):
    with open("data.csv", "a") as file:
        file.write("s90,1,2\n")
    assert "92" in refusal("fit", "data.csv", "--response", "y", "--out", "new")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit absent.csv --response y --out run", "no file or folder absent.csv"),
        ("fit data.csv --response y --phenotypes absent.csv --out run", "absent.csv"),
        ("fit data.csv --response g00 --out run", "Did you mean 'g0'"),
        ("fit data.csv --response y --covariate age --out run", "'age'"),
        ("fit data.csv --response y --out data.csv", "not an output of copuladask"),
        ("fit data.csv --response y --out .", "not an output of copuladask"),
        ("fit data.csv --response y --out run/run.json/new", "run.json is a file"),
        ("fit data.csv --response y --out s3://bucket/run", "path on a file system"),
        ("fit run/coefficients.tsv --response z --out run", "overlaps the input"),
        ("fit data.csv --out run", "--response"),
        ("fit data.csv --response y --out run --level 95", "between 0 and 1"),
        ("fit data.csv --response y --out run --folds 1", "at least 2"),
        ("fit data.csv --response y --out run --workers 0", "at least 1"),
        ("fit data.csv --response y --out run --workers 99999", "Use fewer"),
        ("fit data.csv --response y --out run --memory-limit 2", "such as 2GB"),
        ("fit data.csv --response y --out run --workers 2 --scheduler a:1", "one or the other"),
        ("fit data.csv --response y --out run --scheduler data.csv", "not a Dask scheduler file"),
        ("corr data.csv --drop absent --out run", "'absent'"),
        ("convert data.csv run --drop absent", "'absent'"),
        ("predict absent data.csv --out new.tsv", "no model at"),
        ("predict . data.csv --out new.tsv", "not a saved model"),
        ("status absent", "no file or folder"),
        ("status absent --workers 2", "no file or folder"),
        ("status data.csv", "not an output"),
        ("fot data.csv", "invalid choice"),
    ],
)
def test_a_bad_argument(fitted, arguments, cause):
    before = stamps(Path())
    assert cause in refusal(*arguments.split(), "--overwrite")
    assert stamps(Path()) == before


@pytest.mark.parametrize("kind", [ValueError, TypeError, KeyError])
def test_a_fault_of_ours_says_that_it_is_a_bug_and_keeps_the_work(kind, fitted, monkeypatch):
    def fail(*_):
        raise kind("shapes do not match")

    arguments = "fit", "data.csv", "--response", "y", "--out", "new"
    with monkeypatch.context() as patch:
        patch.setattr("copuladask.methods.lasso.selection.fits_at", fail)
        result = call(*arguments)
    assert result.code == 1
    assert "Traceback" in result.err
    assert "shapes do not match" in result.err
    assert "This is a bug in copuladask" in result.err.splitlines()[-1]
    assert "Resuming" in succeed(*arguments).err
