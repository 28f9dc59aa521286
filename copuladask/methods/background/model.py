"""The background of one response, which the signals and the mixed-model scan share."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from copuladask.engine.raw import RawTable
from copuladask.engine.runner import one_blas_thread
from copuladask.engine.workspace import digest, passing
from copuladask.messages import note
from copuladask.methods.background.basis import Basis, Variance, Variances, heritability
from copuladask.methods.background.kinship import Kinship, features_basis, kinship_in, task_bytes
from copuladask.methods.background.parts import Parts, parts_of
from copuladask.methods.background.precision import Precision
from copuladask.methods.groups.whitening import whitened
from copuladask.methods.prepared import PreparedTable, fixed_effects, prepare
from copuladask.methods.problem import Problem
from copuladask.methods.skewness import response_skewness, skews_of
from copuladask.ranks.ranks import Ranks, unit_scores

KINDS = ("auto", "whole", "none")
# Fewer dimensions than this can't tell an effect from noise, let alone from a background.
_LEAST_FREEDOM = 3
# With a given kinship, the groups keep one of these shares of the variance that they have alone.
_GROUP_SHARES = (1, 0.8, 0.6, 0.4, 0.2, 0.1, 0)


@dataclass(frozen=True)
class BackgroundOptions:
    kind: str = "auto"
    are_genotypes: bool = False
    may_be_dosages: bool = False
    chromosomes: np.ndarray | None = None  # a number for each feature
    kinship: np.ndarray | None = field(default=None, repr=False)  # of the rows that are fitted
    outside: RawTable | None = field(default=None, repr=False)  # the features outside a region


class Background:
    """The response's covariance apart from single effects. Each part is worked out when asked for.

    Attributes
    ----------
    table, problem
        With any groups whitened out, as the scores that the background is for.
    response : ndarray of shape (n_rows,)
        Its normal scores.
    dense : ndarray of shape (n_features,)
        Marks the features that can be tested, and that make the features' own background.
    """

    def __init__(self, table: PreparedTable, problem: Problem, options: BackgroundOptions) -> None:
        if options.kind != "none":
            table = table.where_it_fits(task_bytes(*table.shape), "the background and the signals")
        self.options, (self.table, self.problem) = options, whitened(table, problem)
        with one_blas_thread():
            if options.kinship is not None and problem.has_groups:
                self.table, self.problem = max(
                    (self._with_groups(table, problem, share) for share in _GROUP_SHARES),
                    key=lambda pair: round(self._likelihood(*pair), 6),
                )
            self.fixed = fixed_effects(self.table, self.problem)
        self.response, self.dense = unit_scores(self.problem.response)[0], table.stats.usable
        if problem.covariates is not None:
            self.dense[problem.covariates] = False
        self.dense &= len(self.response) - len(self.fixed) >= _LEAST_FREEDOM
        self.exists = options.kind != "none" and bool(self.dense.any())

    def with_response(self, scores: np.ndarray) -> Background:
        """Return the background of other scores of variance 1, with the same kinship and parts."""
        kept = {"own": self.own, "kinship": self.kinship, "parts": self.parts, "response": scores}
        other = copy(self)
        for name in [name for name in vars(other) if hasattr(Background, name)]:
            delattr(other, name)
        vars(other).update(kept)
        return other

    def _with_groups(
        self, table: PreparedTable, problem: Problem, share: float
    ) -> tuple[PreparedTable, Problem]:
        assert self.problem.design is not None
        design = self.problem.design.with_ratio(share * self.problem.design.variance_ratio)
        response = problem.response.with_design(design)
        return table.with_design(design), replace(problem, response=response)

    def _likelihood(self, table: PreparedTable, problem: Problem) -> float:
        """Return the restricted log-likelihood of the groups' variance with the given kinship."""
        design, basis = problem.design, self._given_basis(problem, fixed_effects(table, problem))
        assert design is not None
        # The scores keep their scale, so that the whitening's determinant is all that differs.
        rotated = basis.rotate(unit_scores(problem.response) * problem.response.spreads())[0]
        fit = Variances(basis, rotated, has_factors=False).best(rotated**2, 1)[1]
        plain = np.linalg.qr(design.whiten(basis.fixed, 0.5).T)[0].T
        lost = np.linalg.slogdet(design.whiten(plain, -1) @ plain.T)[1]
        return float(fit - (np.log1p(design.group_sizes * design.variance_ratio).sum() + lost) / 2)

    def _given_basis(self, problem: Problem, fixed: np.ndarray) -> Basis:
        matrix, design = self.options.kinship, problem.design
        assert matrix is not None
        matrix = matrix if design is None else design.whiten(design.whiten(matrix).T)
        basis = Basis.of_kinship(fixed, matrix)
        basis.eigenvalues /= basis.eigenvalues.mean() or 1
        return basis

    @cached_property
    def own(self) -> Kinship:
        """The kinship of the features, by which new samples are predicted."""
        table, dense = self.table, self.dense

        def make() -> Kinship:
            basis = Basis.without_background(self.fixed)
            if self.exists:
                trace = table.stats.observed[dense].mean()
                basis = features_basis(table.ranks, self.fixed, dense, trace, self.are_genotypes)
            return kinship_in(table.ranks, basis, dense, self.exists)

        with one_blas_thread():
            return table.once(f"kinship {self.exists}", make)

    @cached_property
    def kinship(self) -> Kinship:
        """The kinship that the tests allow for: given, from outside a region, or the own."""
        matrix, outside = self.options.kinship, self.options.outside
        if (matrix is None and outside is None) or not self.exists:
            return self.own

        def make() -> Kinship:
            if outside is None:
                basis = self._given_basis(self.problem, self.fixed)
            else:
                basis = self._outside_basis(outside)
            return kinship_in(self.table.ranks, basis, self.dense, digest(matrix))

        with one_blas_thread():
            return self.table.once("given kinship", make)

    def _outside_basis(self, outside: RawTable) -> Basis:
        problem = replace(self.problem, source=outside, factors=None)
        with passing("outside"), prepare(problem) as table:
            if not (dense := table.stats.usable).any():
                return Basis.without_background(self.fixed)
            trace = table.stats.observed[dense].mean()
            return features_basis(table.ranks, self.fixed, dense, trace, self.are_genotypes)

    @property
    def are_genotypes(self) -> bool:
        """Whether they are, to judge by all of the ranks too. Dosages have many levels."""
        is_counted = self.table.stats.summary[self.dense, 0].max(initial=0) <= 3
        return self.options.are_genotypes and (self.options.may_be_dosages or bool(is_counted))

    @cached_property
    def parts(self) -> Parts | None:
        """The sets of features that are left out in turn; None if the background is whole."""
        if not self.exists or self.options.kind != "auto" or self.kinship is not self.own:
            return None
        kinship = self.kinship
        chromosomes = self.options.chromosomes if self.are_genotypes else None
        if not len(kinship.basis.axes):
            return None
        with one_blas_thread():
            parts = self.table.once(
                "parts", lambda: parts_of(self.table.ranks, kinship, chromosomes)
            )
        if parts is None and chromosomes is not None:
            note(
                "The features are all on one chromosome, so the background holds each signal's "
                "neighbours, and fewer signals stand out. Give the other chromosomes too."
            )
        return parts

    @property
    def kind(self) -> str:
        """What is left out: "chromosomes", "clusters" or "region"; or "whole", "given", "none"."""
        if self.exists and self.options.outside is not None:
            return "region"
        if self.parts is not None:
            return "chromosomes" if self.parts.are_chromosomes else "clusters"
        return ("whole" if self.options.kinship is None else "given") if self.exists else "none"

    @cached_property
    def rotated(self) -> np.ndarray:
        return self.kinship.basis.rotate(self.response[None])[0]

    @cached_property
    def plain_variances(self) -> Variances:
        """Estimates the variance components, with no hidden factor."""
        return Variances(self.kinship.basis, self.rotated, has_factors=False)

    @cached_property
    def variances(self) -> Variances:
        """The same with hidden factors, if clusters are left out: a factor may be mostly in one."""
        if self.kind != "clusters":
            return self.plain_variances
        return Variances(self.kinship.basis, self.rotated)

    def precision(self, variance: Variance) -> Precision:
        with one_blas_thread():
            return Precision.of(self.table.ranks, self.kinship, self.parts, variance)

    @cached_property
    def null(self) -> Precision:
        """The precision with no single effect in the model."""
        return self.precision(self.variances.best(self.rotated**2, 1)[0])

    @cached_property
    def null_scores(self) -> np.ndarray:
        with one_blas_thread():
            return self.null.scores(self.rotated[None], "Scanning")[0]

    @cached_property
    def skews(self) -> np.ndarray:
        """The null skewness of each feature's score, which is 0 unless the response is skewed."""
        if not (skew := response_skewness(self.response)):
            return np.zeros(len(self.dense))
        return skew * self.table.ranks.map_blocks(_skews, "Weighing rare values", ()).joined(
            "skews"
        )

    def heritability(self) -> tuple[float, float]:
        """Return the share of variance, after the covariates, that K explains; and its error."""
        return heritability(self.kinship.basis, self.plain_variances.best(self.rotated**2, 1)[0])


def _skews(block: Ranks) -> dict[str, np.ndarray]:
    return {"skews": skews_of(block, 1)}
