"""The passes over the rows that bring some tables to their fit: penalised IRLS, with the penalty learnt as it goes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from bareme.contract import FloatArray
from bareme_plugins.numerics.glm.design import Design
from bareme_plugins.numerics.glm.families import Family, Outcomes
from bareme_plugins.numerics.glm.terms import Block
from bareme_plugins.tariff.credibility.cells import Cells
from bareme_plugins.tariff.credibility.noise import Noise
from bareme_plugins.tariff.credibility.shapes import Table

MOST_PASSES = 60
LEARNING_PASSES = 12
"""After so many, the noise and the variances are frozen, so that the fit cannot cycle."""
LONGEST_STEP = 1.5
"""On the log scale, for any one cell."""
NEAR = 0.1
"""Shapes are tried once a pass moves the log of a price by less than this, as a root mean square."""
VERY_NEAR = 0.03
"""Once it moves it by less than this, the noise is not measured again, and X'WX serves for the next pass."""
SETTLED = 0.01
"""The fit is done when a pass would lower the scaled deviance by less than this for each degree of freedom."""


@dataclass(eq=False)
class Fit:
    """Some tables with their effects."""

    family: Family
    noise: Noise
    tables: list[Table]
    intercept: float
    passes: int = 0
    converged: bool = False
    degrees: float = 1.0
    design: Design = field(init=False)
    outcomes: Outcomes = field(init=False)
    """As the noise weighs and bounds them."""
    cells: Cells = field(init=False)

    def run(self, *, roughly: bool = False) -> None:
        """Go on from the present effects until they settle or, `roughly`, until they are near enough to build on."""
        first = self.passes == 0
        current = not first and set(self.cells.tables) == set(self.tables)
        if not current:
            self.tables.sort(key=lambda table: table.is_wide)
            self.design = design_of(self.tables, len(self.noise.outcomes.rate))
        distance = np.inf if first else 0.0
        for number in range(MOST_PASSES):
            learning = number < LEARNING_PASSES
            effects = self.effects
            if first and learning and distance > VERY_NEAR:
                self.outcomes = self._weighed()
            if current and number:
                self.cells.move_to(effects)
            else:
                self.cells = Cells(self.tables, self.design, self.family, self.outcomes, effects)
            near = distance < NEAR or number > LEARNING_PASSES // 2 or not first
            admitted = learning and self.cells.learn(admitting=near)
            self.degrees = float(self.cells.posterior.degrees.sum())
            step = self.cells.limited_effects() - effects
            gain = self.cells.squared_length(step)
            distance = np.sqrt(max(gain, 0) / self.cells.gram[0, 0])
            longest = np.abs(step).max()
            current = distance <= VERY_NEAR and longest < 0.3
            self.passes += 1
            self.converged = bool(near and not admitted and gain < SETTLED * (self.degrees + 10) and longest < 0.1)
            # A frozen fit that still swings is damped.
            self._move_to(effects + step / max(longest / LONGEST_STEP, 1 if learning or self.converged else 1.5))
            if self.converged or (roughly and near and distance < NEAR and longest < LONGEST_STEP):
                return

    def drop_idle(self, least: float) -> None:
        """Empty the tables that the claims speak against or that span under `least`. The others take their share."""
        self.cells.drop_idle(least)
        self._move_to(self.cells.limited_effects())
        self.degrees = float(self.cells.posterior.degrees.sum())

    @property
    def effects(self) -> FloatArray:
        return np.concatenate([[self.intercept], *(table.effects for table in self.tables)])

    def mean(self) -> FloatArray:
        return np.exp(self.design.predictor(self.effects, self.noise.outcomes.offset))

    def _weighed(self) -> Outcomes:
        """Counts start as a Poisson's, since about a flat fit the tariff itself would pass for noise."""
        if self.passes == 0 and self.family.parameter == 1:
            return self.noise.outcomes
        return self.noise.learn(self.mean(), self.degrees)

    def _move_to(self, effects: FloatArray) -> None:
        self.intercept = float(effects[0])
        for table, columns in zip(self.tables, self.design.columns[1:], strict=True):
            table.effects = effects[columns]


def design_of(tables: list[Table], size: int) -> Design:
    """An intercept, and a column for each cell. A wide table comes last."""
    blocks = [Block(np.ones((1, 1)))]
    for table in tables:
        cells = len(table.effects)
        blocks.append(Block(np.eye(cells) if cells <= 256 else sparse.eye_array(cells, format="csr"), table.codes))
    return Design(blocks, size, wide=any(table.is_wide for table in tables))
