"""The Lasso's working-set solver: add features until the KKT conditions hold for all others.

The driver solves on each set's square block of Σ̂. The workers look through the long side: first
with a cheap estimate of the gradient, and at the end with the exact one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copuladask.engine.ranked import RankBlock, RankedTable, open_ranks
from copuladask.engine.runner import local_runner
from copuladask.engine.workspace import digest, gather_once
from copuladask.measures.base import Measure
from copuladask.methods.lasso import screening
from copuladask.methods.lasso.path import Path
from copuladask.methods.lasso.penalty import Penalty
from copuladask.methods.lasso.screening import Block, PathSegment, residuals
from copuladask.methods.prepared import Features
from copuladask.ranks.ranks import HELD_SCORES, Ranks, join

# Up to this many features, Σ̂ among all of them is cheaper than a search.
_FEW_FEATURES = 300
# The held-out loss and the screen are asked again after the penalty has fallen by this factor.
_STRIDE = 0.72
# While fewer than this many features could enter, it falls further, by at most this factor.
_CROWD, _LONGEST_STRIDE = 64, 0.2
# A screen takes a feature whose estimated gradient is within so many times 1/n of its penalty,
# which is about five of its errors, but none below this share of the penalty.
_WITHIN, _NEAR = 6.0, 0.85
# At a penalty below so many times 1/n, the screen's error alone would take in most features.
_TOO_SMALL = 3.0
# A pass costs the same however few it takes, so it takes at least this many.
_FEWEST_TAKEN = 128
# A step is screened again if a feature that it lacked was this far over its penalty.
_WORTH_RESCREENING = 1.15
# The driver computes Σ̂ blocks that take fewer nanoseconds than this; workers share the others.
_DRIVER_COST = 1e8

_Rows = np.ndarray | None
_BlockFacts = tuple[int, np.ndarray, np.ndarray]  # the fields of a `Block` after its ranks


class _PassInputs(NamedTuple):
    measure: Measure
    segments: list[PathSegment]
    residual: np.ndarray
    most: int
    model: Ranks  # empty for screening, which needs only the residual


class PathSolver:
    """Solves the Lasso paths of all rows, then of each fold's training rows, on working sets.

    `response` has a column for each of the penalty's responses.
    """

    def __init__(
        self,
        table: RankedTable,
        features: Features,
        response: Ranks,
        measure: Measure,
        penalty: Penalty,
        training_rows: list[np.ndarray],
        is_shuffled: bool,
    ) -> None:
        self._is_shuffled = is_shuffled
        self.table, self.features, self.measure = table, features, measure
        self.penalty, self._responses = penalty, np.arange(len(response))
        self.weights = penalty.weights(features.penalties, features.representative)
        self.paths = [Path(rows, penalty) for rows in (None, *training_rows)]
        self._held, self._values = response, dict[int, np.ndarray]()
        self._place = np.zeros(len(features.penalties), np.int64)
        # Saved work is this search's only if the table, the response and the penalties are.
        penalties = self.weights.astype(np.float32)
        self._key = digest(table.key, measure.name.key, response.codes, penalties)
        self._response_scale = measure.noise_scale(response)
        self._blocks = [
            (
                handle,
                table.runner.share((span.start, self.weights[span], features.scales[span])),
            )
            for handle, span in zip(table.handles, table.spans(), strict=True)
        ]
        usable = np.flatnonzero(np.isfinite(self.weights))
        self.exhaustive = len(usable) <= _FEW_FEATURES
        first = usable if self.exhaustive else np.flatnonzero(self.weights == 0)
        self._add_features([first] * len(self.paths))
        if self.exhaustive:
            for path in self.paths:
                path.check_convexity()

    def ranks(self, features: np.ndarray) -> Ranks:
        """Return the ranks of the responses, then of some features of the working sets."""
        return self._held[np.concatenate([self._responses, self._place[features]])]

    def row_values(self, features: np.ndarray) -> list[np.ndarray]:
        """Return those columns on the scale of the coefficients."""
        places = [*self._responses.tolist(), *self._place[features].tolist()]
        # A path keeps most of its features from one call to the next.
        kept = {place: self._values[place] for place in places if place in self._values}
        new = [place for place in places if place not in kept]
        for at in (ranks := self._held[new]).chunks():
            kept.update(zip(new[at], map(np.copy, self.measure.row_values(ranks[at])), strict=True))
        self._values = kept
        return [kept[place] for place in places]

    def largest_penalty(self) -> float | None:
        """Find λ_max, at which the first feature enters; None if the covariates have no fit."""
        path = self.paths[0]
        path.solve(np.array([1e100]))
        if path.ended or path.has_dependent_covariates():
            return None
        if self.exhaustive:
            gradient = self.penalty.lengths(path.target - path.square @ path.solutions[0])
            ratios = gradient[path.penalties > 0] / path.penalties[path.penalties > 0]
        else:
            tiny = np.array([1e-6])
            found = self._scan([path], tiny, [range(1)], exact=True)
            ratios = found[:, 2] * tiny + 1e-9 / self.weights[found[:, 1].astype(int)]
        path.drop_from(0)
        return max(float(ratios.max(initial=0)), 1e-6)

    def run(self, alphas: np.ndarray, enough: Callable[[int], int | None]) -> int:
        """Solve at falling penalties; return how many were solved on all rows and in some fold.

        `enough(solved)` may give a smaller number of penalties at which to stop.
        """
        reach = 0
        while True:
            for path in self.paths:
                path.solve(alphas[: max(reach, 1)])
            whole, *folds = (len(path.solutions) for path in self.paths)
            solved = min(whole, max([1, *folds]) if folds else whole)
            stop = enough(solved) if solved else None
            over = stop is not None or solved == len(alphas) or solved < max(reach, 1)
            stop = stop or solved
            if not solved or (self.exhaustive and over):
                return stop
            stride = _STRIDE
            if not self.exhaustive:
                # What would enter at an earlier step nearly always shows at the last.
                limit = alphas[stop - 1] * self.penalty.l1_ratio * self.table.n_rows
                found = self._scan(self.paths, alphas, self._last_steps(stop), limit < _TOO_SMALL)
                worst, crowded = self._add_violators(
                    alphas, found[found[:, 2] > max(_NEAR, 1 - _WITHIN / max(limit, _WITHIN))]
                )
                if crowded or worst > (0 if over else _WORTH_RESCREENING):
                    continue
                stride = _stride(found)
            if not over:
                reach = max(solved + 1, int((alphas >= stride * alphas[solved - 1]).sum()))
            elif self._check_kkt(alphas, stop):
                return stop

    def _last_steps(self, stop: int) -> list[range]:
        return [range(min(stop, len(path.solutions)))[-1:] for path in self.paths]

    def _check_kkt(self, alphas: np.ndarray, stop: int) -> bool:
        """Tell whether the steps before `stop` meet the KKT conditions on all features."""
        steps = [range(path.confirmed, min(stop, len(path.solutions))) for path in self.paths]
        if not any(steps):
            return True
        # This pass needs the most memory, and is usually the last.
        if len(self._values) * self.table.n_rows > HELD_SCORES:
            self._values = {}
        # The path of all rows shows the folds how far off the screen is.
        steps[0] = steps[0] or self._last_steps(stop)[0]
        found = self._scan(self.paths, alphas, steps, exact=True)
        breaking = found[found[:, 2] > 1, 0]
        for index, (path, span) in enumerate(zip(self.paths, steps, strict=True)):
            if np.count_nonzero(breaking == index) <= self._most_added(path):
                path.confirmed = max(path.confirmed, span.stop)
        # Those that nearly break them may do so once the others have entered.
        return not any(self._add_violators(alphas, found[np.isin(found[:, 0], breaking)]))

    def _add_violators(self, alphas: np.ndarray, found: np.ndarray) -> tuple[float, bool]:
        """Add the features that a pass found to the working sets.

        The largest ratio of gradient to penalty among those that change a solution, or 0, and
        tell whether some that should enter had to wait.
        """
        additions, crowded = [], False
        for index, path in enumerate(self.paths):
            mine = found[found[:, 0] == index]
            order = np.lexsort((mine[:, 1], -mine[:, 2].astype(np.float32)))
            most = self._most_added(path)
            additions.append(mine[order[:most], 1].astype(np.int64))
            crowded |= len(order) > most and mine[order[most], 2] > 1
        self._add_features(additions)
        return max(path.drop_stale_solutions(alphas) for path in self.paths), crowded

    @staticmethod
    def _most_added(path: Path) -> int:
        return max(_FEWEST_TAKEN, len(path.features) // 2)

    def _scan(
        self, paths: list[Path], alphas: np.ndarray, steps: list[range], exact: bool
    ) -> np.ndarray:
        solutions = [
            path.coefficients(span.start, span.stop)
            for path, span in zip(paths, steps, strict=True)
        ]
        used = np.unique(np.concatenate([features for features, _ in solutions]))
        model, width = self.ranks(used), len(self._responses)
        segments = [
            PathSegment(
                rows=path.rows,
                known=path.features,
                columns=np.concatenate([self._responses, width + np.searchsorted(used, features)]),
                v=np.vstack(
                    [
                        np.tile(np.eye(width), len(span)),
                        -values.reshape(len(features), len(span) * width),
                    ]
                ),
                alphas=alphas[span.start : span.stop].repeat(width),
                is_typical=path.rows is None or self._is_shuffled,
                penalty=self.penalty,
            )
            for path, span, (features, values) in zip(paths, steps, solutions, strict=True)
        ]
        scales = np.concatenate([self._response_scale, self.features.scales[used]])
        residual = residuals(self.measure, model, scales, segments)
        for segment in segments if exact and len(self._blocks) > 1 else ():
            segment.residuals = self.measure.residuals(segment.on(model))
        most = max(map(self._most_added, paths)) + 1
        inputs = _PassInputs(self.measure, segments, residual, most, model if exact else model[:0])
        runner = self.table.runner
        shared = runner.share(inputs)
        tasks = [(*block, shared) for block in self._blocks]
        key = [self._key, used, most, *map(_journal_key, segments)]
        function, label = (_confirm, "Checking optimality") if exact else (_screen, "Screening")
        return np.concatenate(gather_once(runner, function, tasks, label, key))

    def _add_features(self, additions: list[np.ndarray]) -> None:
        wanted = np.unique(np.concatenate(additions))
        new = wanted[self._place[wanted] == 0]
        if len(new):
            self._place[new] = len(self._held) + np.arange(len(new))
            self._held = join([self._held, self.table.columns(new)])
        growing = [(path, new) for path, new in zip(self.paths, additions, strict=True) if len(new)]
        jobs = [
            (self._place[new], np.append(self._responses, self._place[path.features]), path.rows)
            for path, new in growing
        ]
        for (path, new), sigma in zip(growing, self._sigma_blocks(jobs), strict=True):
            path.grow(new, self.weights[new], sigma)

    def _sigma_blocks(self, jobs: list[tuple[np.ndarray, np.ndarray, _Rows]]) -> list[np.ndarray]:
        """Return, for each (new, old, rows), Σ̂ of the new columns with the old and the new."""
        held, runner = self._held, self.table.runner
        # A worker gets all of these ranks, and holds three copies while they arrive.
        runner = runner if runner.fits(3 * held.codes.nbytes) else local_runner()
        levels = int(held.levels[len(self._responses) :].max(initial=1))
        pair = self.measure.cost(held.n_rows, (32, 32), levels, True) / 32**2
        cost = pair * sum(len(new) * (len(new) + len(old)) for new, old, _ in jobs)
        if cost < _DRIVER_COST or runner.threads == 1:
            return [_border(held, new, old, rows, self.measure) for new, old, rows in jobs]
        width = max(32, int(runner.task_memory / (40 * held.n_rows)))
        width = min(width, max(32, int((5 * _DRIVER_COST / pair) ** 0.5)))
        shared = runner.share(held)
        out, places, tasks = [], [], []
        for new, old, rows in jobs:
            columns, shared_rows = np.concatenate([old, new]), runner.share(rows)
            out.append(np.empty((len(new), len(columns))))
            for i in range(0, len(new), width):
                for j in range(0, len(columns), width):
                    places.append(out[-1][i : i + width, j : j + width])
                    sides = new[i : i + width], columns[j : j + width]
                    tasks.append((shared, *sides, shared_rows, self.measure))
        key = [self._key, self._place, width, jobs]
        tiles = gather_once(runner, _square, tasks, "Working set", key)
        for place, tile in zip(places, tiles, strict=True):
            place[:] = tile
        return out


def _stride(screened: np.ndarray) -> float:
    """Choose the factor by which the penalty falls before the next screening pass.

    The gradient of an unrelated feature changes little as the penalty falls.
    """
    ratios = np.sort(screened[screened[:, 0] == 0, 2])[-_CROWD:]
    return float(np.clip(ratios.min(initial=1), _LONGEST_STRIDE, _STRIDE))


def _journal_key(segment: PathSegment) -> list[object]:
    """Identify a segment, but for the last bits, which depend on the number of cores."""
    numbers = (values.astype(np.float32) for values in (segment.v, segment.alphas))
    return [segment.rows, segment.is_typical, segment.known, segment.columns, *numbers]


def _border(
    held: Ranks, new: np.ndarray, old: np.ndarray, rows: _Rows, measure: Measure
) -> np.ndarray:
    ranks = held[new].on_rows(rows)
    beside = measure.sigma(ranks, held[old].on_rows(rows))
    return np.hstack([beside, measure.sigma(ranks, ranks)])


def _square(held: Ranks, a: np.ndarray, b: np.ndarray, rows: _Rows, measure: Measure) -> np.ndarray:
    return measure.sigma(held[a].on_rows(rows), held[b].on_rows(rows))


# The names of these two tasks are part of the keys of saved journals.
def _screen(handle: RankBlock, facts: _BlockFacts, inputs: _PassInputs) -> np.ndarray:
    return screening.screen(Block(open_ranks(handle), *facts), *inputs[:4])


def _confirm(handle: RankBlock, facts: _BlockFacts, inputs: _PassInputs) -> np.ndarray:
    return screening.check_kkt(Block(open_ranks(handle), *facts), *inputs)
