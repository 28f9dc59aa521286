"""The size of a stretch, and the rough cost of mapping all of them."""

import numpy as np

from copuladask.engine.cost import Cost
from copuladask.engine.runner import Runner
from copuladask.engine.workspace import pinned
from copuladask.messages import counted
from copuladask.methods.cis.mapping import Mapper
from copuladask.methods.cis.windows import Windows

# A stretch has up to so many counts, and takes so many bytes for each at its peak.
_MOST_COUNTS, _BYTES = 2**23, 40
# Seconds for each count: of a stretch, and of a window for the tests, its own permutations and
# the signals. About half of real genes need their own permutations.
_STRETCH, _TESTS, _DRAWS, _SIGNALS = 40e-9, 3e-9, 25e-9, 20e-9
# Seconds for each gene and for each pair, and a pair's bytes in a part and in the output.
_GENE, _PAIR, _PART_BYTES, _PAIR_BYTES = 0.01, 1e-6, 52, 30


def stretch_runs(runner: Runner, windows: Windows, n: int) -> list[np.ndarray]:
    """Return the genes of each stretch, as they were when the work began."""
    counts = pinned("stretch", int(min(_MOST_COUNTS, runner.task_memory / _BYTES)))
    return windows.runs(counts // n)


def mapping_cost(runner: Runner, windows: Windows, mapper: Mapper) -> Cost:
    n, sizes = len(mapper.rows), windows.sizes
    runs = stretch_runs(runner, windows, n)
    widths = [len(windows.stretch(genes).variants) for genes in runs]
    pairs, genes = int(sizes.sum()), int(np.count_nonzero(sizes))
    rate = _TESTS + _DRAWS * (1.5 if mapper.model.is_mixed else 0.5)
    rate += _SIGNALS * (mapper.signal_level is not None)
    seconds = n * (_STRETCH * sum(widths) + rate * pairs) + _GENE * genes
    busy = min(runner.threads, len(runs))
    return Cost(
        seconds=seconds / busy + _PAIR * pairs,
        memory=busy * (_BYTES * n * max(widths) + 48 * n * n * (mapper.model.kinship is not None)),
        driver_memory=300 * len(windows.order),
        output=_PAIR_BYTES * pairs + 1e6,
        working=_PART_BYTES * pairs,
        blocks=(
            f"{counted(genes, 'gene')} and up to {counted(pairs, 'pair')}, in {len(runs):,} "
            f"{'stretch' if len(runs) == 1 else 'stretches'} of up to "
            f"{counted(max(widths), 'variant')}",
        ),
    )
