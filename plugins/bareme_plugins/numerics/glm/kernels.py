"""The passes over the rows of a GLM. They work a tile at a time, so that what they compute stays in cache.

A *strand* gives each row a cell c and a number x, either of which may be absent: its part of the predictor is
x * effect[c]. `strands` has a line for each: its row in `codes` and in `values` (or -1), its first cell among all
cells, and its number of cells. With working weights w and residuals r, a pass adds up r * x by cell, and
w * x * x' by pair of cells. `pairs[s, t]` is where the table of strands t <= s starts; for t = s it is a diagonal.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from bareme.contract import FloatArray, IntArray

TILE = 1024
POWER, BINOMIAL, NEGATIVE_BINOMIAL = range(3)
LOG, IDENTITY, INVERSE, LOGIT, PROBIT, CLOGLOG, INVERSE_SQUARED, BOX_COX = range(8)
NO_CURVATURE, EXPECTED, OBSERVED = range(3)
LEAST_CHANCE = 1e-15
TAYLOR = tuple(1 / math.factorial(degree) for degree in range(12, -1, -1))

Layout = tuple[IntArray, FloatArray, IntArray, IntArray]
"""`codes`, `values`, `strands` and `pairs`."""

OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
OPTIONS |= {"no_cfunc_wrapper": True}
entry = njit(**OPTIONS)
# What allocates nothing needs no reference counts, which would cost an atomic operation for each slice.
# Only other kernels call it, so no time goes on compiling a way in from Python.
INNER: dict[str, Any] = OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "cache": False}
kernel = njit(**INNER)
SUMMING: dict[str, Any] = INNER | {"fastmath": {"contract", "reassoc"}}
summing = njit(**SUMMING)


@kernel
def _exp(x: FloatArray, factor: float, out: FloatArray, bits: IntArray) -> None:
    """exp(factor * x) to 2 ulp, as 2^k * exp(r). Unlike a call to libm, this compiles to vector instructions."""
    for i in range(len(x)):
        z = min(max(factor * x[i], -700.0), 700.0)
        k = np.floor(z * 1.4426950408889634 + 0.5)
        r = z - k * 0.6931471803691238 - k * 1.9082149292705877e-10
        total = 0.0
        for term in TAYLOR:
            total = total * r + term
        out[i] = total
        bits[i] = (np.int64(np.int32(k)) + 1023) << 52
    for i in range(len(x)):
        out[i] *= np.int64(bits[i]).view(np.float64)


@summing
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _gather(
    codes: IntArray, values: FloatArray, strands: IntArray, effects: FloatArray, first: int, eta: FloatArray
) -> None:
    for s in range(len(strands)):
        effect = effects[strands[s, 2] :]
        c = codes[max(strands[s, 0], 0), first:]
        x = values[max(strands[s, 1], 0), first:]
        if strands[s, 1] < 0:
            for i in range(len(eta)):
                eta[i] += effect[c[i]]
        elif strands[s, 0] < 0:
            slope = effect[0]
            for i in range(len(eta)):
                eta[i] += slope * x[i]
        else:
            for i in range(len(eta)):
                eta[i] += effect[c[i]] * x[i]


@kernel
def _scatter(c: IntArray, amounts: FloatArray, table: FloatArray) -> None:
    for i in range(len(c)):
        table[c[i]] += amounts[i]


@intrinsic
def _add_four(typing_context: Any, table: Any, cell: Any, amounts: Any) -> Any:
    """`table[cell] += amounts` for a table of four columns, as one vector addition, which Numba does not find."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = ir.VectorType(ir.DoubleType(), 4)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.gep(builder.bitcast(data, four.as_pointer()), [arguments[1]], source_etype=four)
        vector = ir.Constant(four, ir.Undefined)
        for lane in range(4):
            vector = builder.insert_element(vector, builder.extract_value(arguments[2], lane), ir.IntType(32)(lane))
        builder.store(builder.fadd(builder.load(place, align=8, typ=four), vector), place, align=8)
        return context.get_dummy_value()

    return types.void(table, types.int64, amounts), generate


@kernel
def _times(left: FloatArray, right: FloatArray, out: FloatArray) -> FloatArray:
    for i in range(len(left)):
        out[i] = left[i] * right[i]
    return out


@kernel
def _add_by_cell(
    codes: IntArray, values: FloatArray, strand: IntArray, first: int, r: FloatArray, table: FloatArray, out: FloatArray
) -> None:
    if strand[0] < 0:
        table[0] += _dot(r, values[strand[1], first:])
    else:
        amounts = r if strand[1] < 0 else _times(r, values[strand[1], first:], out)
        _scatter(codes[strand[0], first : first + len(r)], amounts, table)


@kernel
def _add_by_pair(
    codes: IntArray,
    values: FloatArray,
    strands: IntArray,
    pairs: IntArray,
    first: int,
    w: FloatArray,
    tables: FloatArray,
    spare: FloatArray,
    numbers: IntArray,
    fours: FloatArray,
) -> None:
    """Each factor's sums against itself and the first three plain `numbers` go to `fours`, all in one addition."""
    for j, s in enumerate(numbers):
        _times(w, values[strands[s, 1], first:], spare[2 + j])
    wx1 = spare[2]
    wx2 = spare[3]
    wx3 = spare[4]
    for s in range(len(strands)):
        if strands[s, 1] < 0:
            c = codes[strands[s, 0], first:]
            by_cell = fours[strands[s, 2] :]
            for i in range(len(w)):
                _add_four(by_cell, np.int64(c[i]), (w[i], wx1[i], wx2[i], wx3[i]))  # type: ignore[call-arg]
        wx = w if strands[s, 1] < 0 else _times(w, values[strands[s, 1], first:], spare[0, : len(w)])
        for t in range(s + 1):
            if strands[t, 1] < 0 and (t == s or (len(numbers) > 0 and numbers[0] <= s <= numbers[-1])):
                continue
            table = tables[pairs[s, t] :]
            if t == s or strands[s, 0] < 0:
                _add_by_cell(codes, values, strands[t], first, wx, table, spare[1])
                continue
            amounts = wx if strands[t, 1] < 0 else _times(wx, values[strands[t, 1], first:], spare[1])
            c = codes[strands[s, 0], first:]
            d = codes[strands[t, 0], first:]
            width = np.uint64(strands[t, 3])
            for i in range(len(w)):
                table[c[i] * width + d[i]] += amounts[i]


@summing
def _work_log_power(
    y: FloatArray,
    v: FloatArray,
    eta: FloatArray,
    mu: FloatArray,
    a: FloatArray,
    p: float,
    observed: bool,
    w: FloatArray,
    r: FloatArray,
) -> tuple[float, float]:
    """The log link with V = mu^p and a = mu^(1-p). The observed curvature is positive, and converges faster."""
    loss = pearson = 0.0
    of_y, of_mu = (p - 1, 2 - p) if observed else (0.0, 1.0)
    y_eta, y_a = (-1.0, 0.0) if p == 1 else (0.0, 1 / (p - 1))
    just_eta, mu_a = (1.0, 0.0) if p == 2 else (0.0, 1 / (2 - p))
    for i in range(len(eta)):
        r[i] = v[i] * a[i] * (y[i] - mu[i])
        w[i] = v[i] * a[i] * (of_y * y[i] + of_mu * mu[i])
        pearson += r[i] * (y[i] - mu[i]) / mu[i]
        loss += v[i] * ((y_eta * y[i] + just_eta) * eta[i] + (y_a * y[i] + mu_a * mu[i]) * a[i])
    return loss, pearson


@kernel
def _invert(link: int, exponent: float, eta: float) -> tuple[float, float]:
    """The mean, and its derivative by the predictor."""
    if link == LOG or (link == BOX_COX and exponent == 0):
        mu = math.exp(max(eta, -300.0))
        return mu, mu
    if link == IDENTITY:
        return eta, 1.0
    if link == INVERSE:
        return 1 / eta, -1 / eta**2
    if link == INVERSE_SQUARED:
        return (eta**-0.5, -(eta**-1.5) / 2) if eta > 0 else (math.nan, 1.0)
    if link == BOX_COX:
        mu = math.exp(math.log1p(exponent * eta) / exponent) if exponent * eta > -1 else math.nan
        return mu, mu / (1 + exponent * eta)
    if link == LOGIT:
        mu = 1 / (1 + math.exp(-eta))
        slope = mu * (1 - mu)
    elif link == PROBIT:
        mu = math.erfc(-eta / math.sqrt(2)) / 2
        slope = math.exp(-eta * eta / 2) / math.sqrt(2 * math.pi)
    else:
        hazard = math.exp(min(eta, 300.0))
        mu = -math.expm1(-hazard)
        slope = hazard * (1 - mu)
    return min(max(mu, LEAST_CHANCE), 1 - LEAST_CHANCE), max(slope, LEAST_CHANCE)


@kernel
def _work(
    y: FloatArray,
    v: FloatArray,
    exposure: FloatArray,
    eta: FloatArray,
    family: tuple[int, int, float, float],
    w: FloatArray,
    r: FloatArray,
) -> tuple[float, float]:
    """Any distribution and link, with the expected curvature.

    A mean outside the distribution's range has an infinite loss.
    """
    law, link, p, exponent = family
    loss = pearson = 0.0
    for i in range(len(eta)):
        mu, slope = _invert(link, exponent, eta[i])
        if law == POWER and p == 0:
            variance = 1.0
            unit = (y[i] - mu) ** 2 / 2
        elif mu <= 0:
            variance = 1.0
            unit = math.inf
        elif law == BINOMIAL:
            variance = mu * (1 - mu)
            unit = (y[i] - 1) * math.log(1 - mu) - (y[i] * math.log(mu) if y[i] else 0.0)
        elif law == NEGATIVE_BINOMIAL:
            size = p / exposure[i] if len(exposure) else p
            variance = mu + mu * mu / size
            unit = (y[i] + size) * math.log1p(mu / size) - (y[i] * math.log(mu) if y[i] else 0.0)
        elif p == 1:
            variance = mu
            unit = mu - y[i] * math.log(mu)
        elif p == 2:
            variance = mu * mu
            unit = y[i] / mu + math.log(mu)
        else:
            variance = mu**p
            unit = (mu / (2 - p) + y[i] / (p - 1)) * mu / variance
        precision = v[i] / variance
        w[i] = precision * slope * slope
        r[i] = precision * slope * (y[i] - mu)
        pearson += precision * (y[i] - mu) ** 2
        loss += v[i] * unit
    return loss, pearson


@entry
def sweep(
    layout: Layout,
    outcomes: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    family: tuple[int, int, float, float],
    effects: FloatArray,
    curvature: int,
    start: int,
    stop: int,
    score: FloatArray,
    tables: FloatArray,
) -> tuple[float, float]:
    """Fill `score` and `tables` from rows `start` to `stop`. Gives their loss and Pearson's statistic.

    The loss is half the deviance, plus a constant. An absent exposure or offset is an empty array.
    """
    codes, values, strands, pairs = layout
    rate, volume, exposure, offset = outcomes
    law, link, p, _ = family
    buffers = np.ones((10, TILE + 8))
    bits = np.empty(TILE, np.int64)
    numbers = np.flatnonzero(strands[:, 0] < 0)[:3]
    fours = np.zeros((len(score), 4))
    loss = pearson = 0.0
    score[:] = 0
    if curvature != NO_CURVATURE:
        tables[:] = 0
    for first in range(start, stop, TILE):
        size = min(TILE, stop - first)
        eta = buffers[0, :size]
        mu = buffers[1]
        a = buffers[2]
        w = buffers[3, :size]
        r = buffers[4, :size]
        given = offset[first:]
        eta[:] = 0.0
        for i in range(min(size, len(given))):
            eta[i] = given[i]
        _gather(codes, values, strands, effects, first, eta)
        if law == POWER and link == LOG and 1 <= p <= 2:
            _exp(eta, 1.0, mu, bits)
            if p != 1:
                _exp(eta, 1 - p, a, bits)
            sums = _work_log_power(rate[first:], volume[first:], eta, mu, a, p, curvature == OBSERVED, w, r)
        else:
            sums = _work(rate[first:], volume[first:], exposure[first:], eta, family, w, r)
        loss = loss + sums[0]
        pearson = pearson + sums[1]
        for s in range(len(strands)):
            _add_by_cell(codes, values, strands[s], first, r, score[strands[s, 2] :], buffers[5])
        if curvature != NO_CURVATURE:
            _add_by_pair(codes, values, strands, pairs, first, w, tables, buffers[5:], numbers, fours)
    for t in range(len(strands)):
        if curvature != NO_CURVATURE and strands[t, 1] < 0:
            for cell in range(strands[t, 3]):
                tables[pairs[t, t] + cell] = fours[strands[t, 2] + cell, 0]
                for j, s in enumerate(numbers):
                    tables[pairs[s, t] + cell] = fours[strands[t, 2] + cell, j + 1]
    return loss, pearson


@entry
def predict(layout: Layout, effects: FloatArray, eta: FloatArray) -> None:
    """Add each row's predictor to `eta`."""
    for first in range(0, len(eta), TILE):
        _gather(layout[0], layout[1], layout[2], effects, first, eta[first : first + TILE])


@entry
def histogram(x: FloatArray, v: FloatArray, low: float, high: float, bins: int) -> FloatArray:
    """The total of v in bins of equal width. Four tallies keep a run of equal values from waiting on itself."""
    totals = np.zeros(4 * bins)
    scale = bins / (high - low) if high > low else 0.0
    cells = np.empty(TILE, np.uint16)
    for first in range(0, len(x), TILE):
        tile = x[first : first + TILE]
        for i in range(len(tile)):
            cells[i] = 4 * np.int32(min((tile[i] - low) * scale, bins - 1.0)) + (i & 3)
        _scatter(cells[: len(tile)], v[first:], totals)
    return totals[0::4] + totals[1::4] + totals[2::4] + totals[3::4]
