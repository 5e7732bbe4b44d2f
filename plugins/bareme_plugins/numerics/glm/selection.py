"""Which terms and levels a GLM keeps: Type 3 tests, stepwise selection and the merging of levels."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import MISSING, FloatArray
from bareme_plugins.numerics.glm.design import Design
from bareme_plugins.numerics.glm.families import Family, Outcomes
from bareme_plugins.numerics.glm.irls import Solution, fit_glm
from bareme_plugins.numerics.glm.likelihood import log_likelihood
from bareme_plugins.numerics.glm.terms import Block, Term, Terms

Chosen = frozenset[int]
TRACE = ["step", "action", "term", "df", "statistic", "p_value", "coefficients", "deviance", "aic", "bic"]


@dataclass(eq=False)
class Submodels:
    """The fits of some of a model's terms. Each is made once."""

    terms: Terms
    blocks: list[Block]
    family: Family
    outcomes: Outcomes
    scaled: bool
    """Whether the dispersion is estimated, so that tests are F tests."""
    _fits: dict[Chosen, Solution] = field(default_factory=dict)
    _misfits: dict[Solution, float] = field(default_factory=dict)

    @property
    def everything(self) -> Chosen:
        return frozenset(range(len(self.blocks)))

    def fit(self, chosen: Chosen) -> Solution:
        if chosen not in self._fits:
            design = Design([self.blocks[each] for each in sorted(chosen)], len(self.outcomes.rate))
            starts = (self._without(chosen | {term}, term) for term in self.everything - chosen)
            start = next((each for each in starts if each is not None), None)
            self._fits[chosen] = fit_glm(design, self.family, self.outcomes, start=start)
        return self._fits[chosen]

    def _without(self, chosen: Chosen, term: int) -> FloatArray | None:
        """To second order, what the other coefficients of a fit become once a term leaves.

        It is `None` unless that fit has been made and is plain: a term that leaves may free an aliased one.
        """
        fit = self._fits.get(chosen)
        plain = fit and fit.converged and fit.active.all() and not fit.unbounded.any() and fit.root is None
        if not (fit and plain and self.family.link in ("log", "logit") and np.isfinite(self.family.parameter)):
            return None
        own = np.concatenate([np.full(self.blocks[each].basis.shape[1], each == term) for each in sorted(chosen)])
        pull = np.linalg.solve(fit.covariance[np.ix_(own, own)], fit.coefficients[own])
        return (fit.coefficients - fit.covariance[:, own] @ pull)[~own]

    def misfit(self, fit: Solution) -> float:
        """-2 log-likelihood.

        The quasi-Poisson and Tweedie distributions take the deviance over the full model's dispersion.
        """
        if self.scaled and self.family.law in ("poisson", "tweedie"):
            return fit.deviance / self.fit(self.everything).pearson_dispersion
        if fit not in self._misfits:
            self._misfits[fit] = -2 * log_likelihood(fit.family, self.outcomes, fit.deviance, fit.dispersion)
        return self._misfits[fit]

    def criteria(self, fit: Solution) -> dict[str, float]:
        count = fit.rank + (self.scaled or bool(np.isinf(self.family.parameter)))
        misfit = self.misfit(fit)
        aic = misfit + 2 * count
        bic = misfit + np.log(fit.size) * count
        return {"coefficients": fit.rank, "deviance": fit.deviance, "aic": aic, "bic": float(bic)}

    def test(self, small: Solution, large: Solution) -> dict[str, float]:
        """The likelihood ratio of two nested fits: against chi-square, or over its degrees against Fisher's F."""
        degrees = large.rank - small.rank
        drop = small.deviance - large.deviance if self.scaled else self.misfit(small) - self.misfit(large)
        statistic = max(drop, 0) / ((large.pearson_dispersion or np.nan) if self.scaled else 1)
        if not degrees:
            return {"df": 0, "statistic": 0.0, "p_value": 1.0}
        chance = (
            special.fdtrc(degrees, large.residual_df, statistic / degrees)
            if self.scaled
            else special.chdtrc(degrees, statistic)
        )
        return {"df": degrees, "statistic": statistic, "p_value": float(chance)}

    def removable(self, chosen: Chosen) -> list[int]:
        """The terms that are in no interaction of the model."""
        members = self._members
        return [
            each
            for each in sorted(chosen)
            if members[each] and not any(members[each] < members[other] for other in chosen)
        ]

    def addable(self, chosen: Chosen) -> list[int]:
        members = self._members
        others = sorted(self.everything - chosen)
        return [each for each in others if not any(members[other] < members[each] for other in others)]

    def type3(self) -> pd.DataFrame:
        """Each term that can leave, tested with all the others in."""
        whole = self.everything
        rows = []
        for each in self.removable(whole):
            without = self.fit(whole - {each})
            rows.append(
                {"term": self.terms.terms[each].name} | self.test(without, self.fit(whole)) | self.criteria(without)
            )
        return pd.DataFrame(rows, columns=TRACE[2:])

    def select(
        self, direction: str, criterion: str, significance: float, keep: Collection[int]
    ) -> tuple[Chosen, pd.DataFrame]:
        """The terms that are left when no move gains, and the moves. A kept interaction keeps its margins."""
        members = self._members
        forced = frozenset(
            each for each in self.everything if any(members[each] <= members[kept] for kept in (0, *keep))
        )
        chosen = forced if direction == "forward" else self.everything
        trace: list[dict[str, Any]] = [{"step": 0, "action": "start", "term": ""} | self.criteria(self.fit(chosen))]
        visited = {chosen}
        while True:
            moves = [] if direction == "forward" else [each for each in self.removable(chosen) if each not in forced]
            moves += [] if direction == "backward" else self.addable(chosen)
            options = []
            for each in (each for each in moves if chosen ^ {each} not in visited):
                test = self.test(self.fit(chosen - {each}), self.fit(chosen | {each}))
                row = test | self.criteria(self.fit(chosen ^ {each}))
                if criterion != "type3":
                    pays = row[criterion] < trace[-1][criterion] + (1e-7 if each in chosen else 0)
                    rank = (row[criterion], 0.0)
                elif each in chosen:
                    pays = test["p_value"] > significance
                    rank = (-test["p_value"], 0.0)
                else:
                    pays = test["p_value"] <= significance
                    rank = (test["p_value"], -test["statistic"])
                options += [(rank, each, row)] if pays else []
            if not options:
                return chosen, pd.DataFrame(trace, columns=TRACE)
            _, best, row = min(options)
            action = "drop" if best in chosen else "add"
            trace.append({"step": len(trace), "action": action, "term": self.terms.terms[best].name} | row)
            visited.add(chosen := chosen ^ {best})

    def only(self, chosen: Chosen) -> Submodels:
        terms, blocks = ([items[each] for each in sorted(chosen)] for items in (self.terms.terms, self.blocks))
        fits = {frozenset(range(len(chosen))): self.fit(chosen)}
        return Submodels(Terms(terms), blocks, self.family, self.outcomes, self.scaled, fits)  # type: ignore[arg-type]

    def merged(self, significance: float, keep: Collection[int]) -> tuple[Submodels, pd.DataFrame]:
        """Joins the two levels that differ least, until the likelihood ratio tells every pair apart."""
        current = self
        trace = []
        while pairs := current._pairs(keep):
            _, position, first, second = min(pairs)
            joined = current._joined(position, first, second)
            [variable] = current.terms.terms[position].variables
            test = current.test(joined.fit(joined.everything), current.fit(current.everything))
            if not test["p_value"] > significance:
                break
            levels = variable.levels or []
            trace.append({"factor": variable.name, "level": levels[first], "joins": levels[second]} | test)
            current = joined
        return current, pd.DataFrame(trace, columns=["factor", "level", "joins", "df", "statistic", "p_value"])

    @property
    def _members(self) -> list[set[str]]:
        return [{each.name for each in term.variables} for term in self.terms.terms]

    def _pairs(self, keep: Collection[int]) -> list[tuple[float, int, int, int]]:
        """The Wald statistic of each pair of levels that may merge, with its term and its two levels."""
        fit = self.fit(self.everything)
        pairs = []
        ends = np.cumsum([0, *(len(term.free) for term in self.terms.terms)])
        for position in self.removable(self.everything):
            term = self.terms.terms[position]
            own = slice(ends[position], ends[position + 1])
            if position in keep or term.contrasts != [True]:
                continue
            [variable] = term.variables
            basis = np.eye(term.size)[:, term.free]
            effects = basis @ fit.coefficients[own]
            spread = basis @ fit.covariance[own, own] @ basis.T
            for a, b in itertools.combinations(range(term.size), 2):
                if not variable.is_ordered or b == a + 1 or (variable.levels or [])[b] == MISSING:
                    variance = spread[a, a] + spread[b, b] - 2 * spread[a, b]
                    pairs.append(((effects[a] - effects[b]) ** 2 / max(variance, 1e-300), position, a, b))
        return pairs

    def _joined(self, position: int, first: int, second: int) -> Submodels:
        terms = list(self.terms.terms)
        blocks = list(self.blocks)
        level_of = np.arange(terms[position].size, dtype=np.int16)
        level_of[second:] -= 1
        level_of[second] = first
        variable = terms[position].variables[0].regrouped(level_of)
        terms[position] = Term([variable], [True])
        blocks[position] = terms[position].block({variable: level_of[blocks[position].codes]})
        return Submodels(Terms(terms), blocks, self.family, self.outcomes, self.scaled)
