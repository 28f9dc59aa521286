"""`copuladask corr`: write the matrix of tau or of latent correlations to a Zarr store."""

from argparse import Namespace

from copuladask.cli import paths
from copuladask.cli.terminal import show
from copuladask.cli.workers import planned_runner, workers
from copuladask.engine import matrix
from copuladask.engine.source import Source
from copuladask.messages import counted, note, warn
from copuladask.store.matrix import FORMAT, VERSION
from copuladask.store.output import local_path


def run(options: Namespace) -> None:
    measure = "b" if options.kind == "tau" else options.ties
    folder = local_path(options.out)
    record = paths.earlier_output(options, FORMAT, VERSION, matrix.store_settings(measure))
    signature = paths.signature_of(options)
    if options.kind == "tau" and options.ties == "latent":
        warn("--ties has no effect on Kendall's tau. Add --kind latent for latent correlations.")
    if record and signature and signature == record.signature and matrix.is_finished(folder):
        if options.dry_run:
            return show(f"{options.out} is finished already: there is nothing to do.")
        note(f"{options.out} is finished already.")
    elif options.dry_run:
        from copuladask.engine.estimate import estimate_matrix

        lines = estimate_matrix(planned_runner(options), _read(options), measure).lines(folder)
        return show(*lines, *(matrix.describe_store(folder) if record else ()))
    else:
        with workers(options):
            matrix.to_store(
                _read(options),
                None,
                measure,
                folder,
                options.overwrite,
                signature,
                was_touched=lambda: paths.signature_of(options) != signature,
            )
    show(f"{matrix.describe_store(folder)[0]}: {options.out}")


def _read(options: Namespace) -> Source:
    from copuladask.readers import read_table

    table = read_table(
        options.data, samples=options.samples, id_column=options.id_column, drop=options.drop
    )
    n, p = table.shape
    if n < 2:
        raise ValueError(f"A correlation needs at least 2 samples, and {options.data} has {n}.")
    for line in (*table.notes, f"Read {counted(n, 'sample')} and {counted(p, 'feature')}."):
        note(line)
    return Source([table.values], table.features)
