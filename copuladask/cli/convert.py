"""`copuladask convert`: rewrite any table as a Zarr table."""

from argparse import Namespace
from contextlib import nullcontext

from copuladask.cli import paths
from copuladask.cli.terminal import show
from copuladask.cli.workers import workers
from copuladask.engine.progress import progress
from copuladask.messages import note
from copuladask.readers import conversion, plan_conversion
from copuladask.readers.signature import file_signature
from copuladask.readers.source import Source
from copuladask.store.table import FORMAT, VERSION

_STEPS = 100


def run(options: Namespace) -> None:
    reading = {"samples": options.samples, "id_column": options.id_column, "drop": options.drop}
    settings = conversion.conversion_settings(Source.of(options.data), options.out, **reading)
    record = paths.earlier_output(options, FORMAT, VERSION, settings)
    reading["overwrite"] = options.overwrite
    if options.dry_run:
        return show(*plan_conversion(options.data, options.out, **reading))
    if options.overwrite:
        # A look at the start of the input finds most mistakes while the old output stands.
        plan_conversion(options.data, options.out, **reading)
    is_done = record and record.finished and record.signature == file_signature(options.data)
    with (
        nullcontext() if is_done else workers(options),
        progress("Converting", _STEPS, unit="%") as advance,
    ):
        shown = 0

        def report(done: int, total: int) -> None:
            nonlocal shown
            while shown < _STEPS * done // total:
                shown += 1
                advance()

        notes = conversion.convert(options.data, options.out, **reading, progress=report)
    for line in notes:
        note(line)
    show(*conversion.describe_conversion(options.out))
