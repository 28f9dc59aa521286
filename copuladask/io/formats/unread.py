"""Formats that are known and not read, each with the command that converts it."""

import re
import shlex

from copuladask.errors import InputValueError
from copuladask.io.formats.text.lines import first_text
from copuladask.io.source import Source

_R = "Rscript -e 'write.csv({}, \"table.csv\")' FILE"
_FILE = "commandArgs(TRUE)"
_PANDAS = "python -c 'import sys, pandas; pandas.{}(sys.argv[1]).to_csv(\"table.csv\")' FILE"
_ANNDATA = "python -c 'import sys, {0}; {0}.{1}.write_h5ad(\"table.h5ad\")' FILE"
_PLINK_2 = "plink2 {} --make-pgen --out table"
# A name, and patterns for a file's ending and for the start of its unpacked content.
_UNREAD = (
    ("binary VCF (BCF)", "bcf", "BCF\x02", "bcftools view -Oz -o table.vcf.gz FILE"),
    ("R's saved workspace", "rda|rdata", "RD[XA][23]\n", _R.format(f"get(load({_FILE})[1])")),
    ("R's own format", "rds", "X\n\0\0\0[\x02\x03]", _R.format(f"readRDS({_FILE})")),
    ("Stata's format", "dta", "<stata_dta>", _PANDAS.format("read_stata")),
    ("SPSS's format", "z?sav", r"\$FL[23]@", _PANDAS.format("read_spss")),
    ("SAS's format", "sas7bdat|xpt", r"HEADER RECORD\*{7}", _PANDAS.format("read_sas")),
    ("Feather", "feather|arrow", "ARROW1\0", _PANDAS.format("read_feather")),
    ("Loom", "loom", None, _ANNDATA.format("anndata", "io.read_loom(sys.argv[1])")),
    ("MuData", "h5mu", None, _ANNDATA.format("mudata", 'read(sys.argv[1])["rna"]')),
    (
        "BIOM",
        "biom",
        r'(?s)\{.*"Biological Observation',
        "biom convert -i FILE -o table.tsv --to-tsv",
    ),
    ("QIIME 2's archive", "qza", None, "qiime tools export --input-path FILE --output-path table"),
    ("PLINK's text format", "ped", None, "plink --file STEM --make-bed --out table"),
    ("PLINK's transposed text", "tped", None, "plink --tfile STEM --make-bed --out table"),
    (
        "Oxford's text format",
        "gen",
        None,
        _PLINK_2.format("--gen FILE ref-first --sample STEM.sample"),
    ),
)


def refuse_unread(source: Source) -> None:
    name, start = str(source), first_text(source)
    for title, endings, magic, command in _UNREAD:
        ending = re.search(rf"(?i)\.({endings})(\.gz)?$", name)
        # A table of samples is often called .ped too, and has a header.
        is_table = endings in ("ped", "gen") and re.match(
            r"(?i)[^\n]*[a-z]{4}[ \t,][^\n]*id\b|#?FID", start
        )
        if (ending and not is_table) or (magic and re.match(magic, start)):
            parts = {"FILE": name, "STEM": name[: ending.start()] if ending else name}
            command = re.sub("FILE|STEM", lambda part: shlex.quote(parts[part[0]]), command)  # noqa: B023
            raise InputValueError(
                f"{source} is in {title}, which is not read. Convert it: {command}"
            )
