"""The compiled loops. Each tree has a random stream of its own, so nothing depends on the number of threads."""

import numpy as np
from numba import njit

from bareme.contract import FloatArray, IntArray
from bareme.stats.hashing import GOLDEN, scramble

kernel = njit(cache=True, nogil=True, error_model="numpy")
_scramble = njit(inline="always")(scramble)
TIE = 1e-12


@kernel
def _draw(state: np.uint64, size: int) -> tuple[np.uint64, np.int64]:
    """SplitMix64's next state, and a number below `size`."""
    state += GOLDEN
    return state, np.int64(((_scramble(state) >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32))


@kernel
def bootstrap(cell: IntArray, event: np.ndarray, volume: FloatArray, cells: int, seed: int) -> tuple:
    """How often each row is drawn in a sample of as many rows, and the sample's totals by cell."""
    state = np.uint64(seed)
    times = np.zeros(len(cell), np.uint8)
    for _ in range(len(cell)):
        state, drawn = _draw(state, len(cell))
        times[np.uint64(drawn)] += 1
    totals = np.zeros((cells, 3))
    for row in range(len(cell)):
        totals[cell[row], np.uint8(event[row])] += times[row] * volume[row]
        totals[cell[row], 2] += times[row]
    return times, totals


@kernel
def _purity(w0: float, w1: float, entropy: bool) -> float:
    """Minus a node's weight times its impurity."""
    if w0 <= 0 or w1 <= 0:
        return 0.0
    if entropy:
        return w0 * np.log(w0 / (w0 + w1)) + w1 * np.log(w1 / (w0 + w1))
    return -2 * w0 * w1 / (w0 + w1)


@kernel
def _sort(items: IntArray, keys: FloatArray, size: int) -> None:
    """Shell's sort of the first items by their keys, then by themselves. NumPy's sorts take seconds to compile."""
    gap = size
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for start in range(gap, size):
            item = items[start]
            key = keys[start]
            at = start
            while at >= gap and (keys[at - gap] > key or (keys[at - gap] == key and items[at - gap] > item)):
                items[at] = items[at - gap]
                keys[at] = keys[at - gap]
                at -= gap
            items[at] = item
            keys[at] = key


@kernel
def _tally(codes: IntArray, cells: IntArray, totals: FloatArray, few: bool, sums: FloatArray, bins: IntArray) -> int:
    """Add the cells' totals into one column's `sums`, and list in `bins` those that have rows. Gives how many do.

    Where the cells are `few` beside the bins, those are listed as they are met, and so in no order.
    """
    found = 0
    for cell in cells:
        code = codes[cell]
        if few and sums[code, 2] == 0:
            bins[found] = code
            found += 1
        for k in range(3):
            sums[code, k] += totals[cell, k]
    for code in range(0 if few else len(sums)):
        if sums[code, 2] > 0:
            bins[found] = code
            found += 1
    return found


@kernel
def _tally_all(codes: IntArray, starts: IntArray, cells: IntArray, totals: FloatArray, sums: FloatArray) -> None:
    """Add the cells' totals into the bins of every column."""
    for cell in cells:
        for f in range(len(codes)):
            for k in range(3):
                sums[np.uint64(starts[f] + codes[f, cell]), k] += totals[cell, k]


@kernel
def grow(
    codes: IntArray,
    bounds: FloatArray,
    starts: IntArray,
    levels: IntArray,
    totals: FloatArray,
    limits: tuple[float, float, int, int, float, bool],
    seed: int,
    tree: tuple,
    scratch: tuple,
) -> tuple[int, int]:
    """Fill in a tree, breadth first, from each cell's weight of non-events, weight of events and number of rows.

    Gives the number of nodes and the length of the subsets, which may be more than there is room for.

    `codes[f]` are the cells' bins, and `bounds[starts[f] + b]` the least and greatest value in bin b. `limits` are
    the fewest rows to split, the fewest in a leaf, the depth, the columns tried at a node, the misclassified weight
    that a node must exceed to be split, and whether impurity is entropy. With two classes, the best subset of
    levels is a cut in their order by rate.

    Where the scratch has room to keep each node's sums by bin, those of a larger child are its parent's less its
    sibling's.
    """
    minsplit, minbucket, max_depth, tried, least_risk, entropy = limits
    (column, cut, left, subsets, held) = tree
    (order, spare, spans, kept_sums, own_sums, keys, bins, best_bins, columns) = scratch
    state = np.uint64(seed)
    below = own_sums[-1]
    chosen = own_sums[-2]
    nodes = 1
    node = -1
    used = 0
    for cell in range(len(totals)):
        order[spans[0, 1]] = cell
        spans[0, 1] += totals[cell, 2] > 0
        for k in range(3):
            held[0, k] += totals[cell, k]
    if len(kept_sums):
        _tally_all(codes, starts, order[: spans[0, 1]], totals, kept_sums[0])
    while (node := node + 1) < nodes:
        start = spans[node, 0]
        stop = spans[node, 1]
        depth = spans[node, 2]
        w0 = held[node, 0]
        w1 = held[node, 1]
        rows = held[node, 2]
        if rows < max(minsplit, 2 * minbucket) or depth >= max_depth or min(w0, w1) <= least_risk + TIE * (w0 + w1):
            continue
        cells = order[start:stop]
        seen = 0
        best = _purity(w0, w1, entropy)
        best_column = -1
        best_position = 0
        best_found = 0
        for turn in range(len(columns)):
            if seen == tried:
                break
            if tried < len(columns):
                state, pick = _draw(state, len(columns) - turn)
                columns[turn], columns[turn + pick] = columns[turn + pick], columns[turn]
            f = columns[turn]
            size = starts[f + 1] - starts[f]
            sums = kept_sums[node, starts[f] : starts[f + 1]] if len(kept_sums) else own_sums[:size]
            few = 8 * len(cells) < size and not len(kept_sums)
            found = _tally(codes[f], cells[:0] if len(kept_sums) else cells, totals, few, sums, bins)
            seen += found > 1
            if levels[f] or few:
                for position in range(found):
                    code = bins[position]
                    keys[position] = sums[code, 1] / (sums[code, 0] + sums[code, 1]) if levels[f] else 0.0
                _sort(bins, keys, found)
            below[0] = below[1] = below[2] = 0
            for position in range(found - 1):
                for k in range(3):
                    below[k] += sums[bins[position], k]
                if below[2] >= minbucket and rows - below[2] >= minbucket:
                    purity = _purity(below[0], below[1], entropy) + _purity(w0 - below[0], w1 - below[1], entropy)
                    if purity > best + TIE * (w0 + w1):
                        best = purity
                        best_column = f
                        best_position = position
                        best_found = found
                        chosen[0] = below[0]
                        chosen[1] = below[1]
                        chosen[2] = below[2]
            for position in range(found):
                for k in range(3):
                    own_sums[bins[position], k] = 0
                if best_column == f:
                    best_bins[position] = bins[position]
        if best_column < 0:
            continue
        f = best_column
        last = best_bins[best_position]
        if levels[f]:
            if used + levels[f] > len(subsets):
                return nodes, used + levels[f]
            # A level that has no row here follows the majority.
            for level in range(levels[f]):
                subsets[used + level] = 2 * chosen[2] < rows
            for position in range(best_found):
                subsets[used + best_bins[position]] = position > best_position
            cut[node] = used
            used = used + levels[f]
        else:
            low = bounds[starts[f] + last, 1]
            high = bounds[starts[f] + best_bins[best_position + 1], 0]
            cut[node] = (low + high) / 2 if (low + high) / 2 < high else low
        own = codes[f]
        sides = subsets[max(used - levels[f], 0) :]
        kept = 0
        moved = 0
        for cell in cells:
            right = sides[own[cell]] if levels[f] else own[cell] > last
            cells[kept] = spare[moved] = cell
            kept = kept + 1 - right
            moved = moved + right
        for position in range(moved):
            cells[kept + position] = spare[position]
        column[node] = f
        left[node] = nodes
        for k in range(3):
            held[nodes, k], held[nodes + 1, k] = chosen[k], max(held[node, k] - chosen[k], 0)
        spans[nodes, 0] = start
        spans[nodes, 1] = start + kept
        spans[nodes, 2] = depth + 1
        spans[nodes + 1, 0] = start + kept
        spans[nodes + 1, 1] = stop
        spans[nodes + 1, 2] = depth + 1
        if len(kept_sums):
            small = nodes + (moved < kept)
            large = nodes + (moved >= kept)
            _tally_all(codes, starts, order[spans[small, 0] : spans[small, 1]], totals, kept_sums[small])
            for code in range(kept_sums.shape[1]):
                for k in range(3):
                    left_over = kept_sums[node, code, k] - kept_sums[small, code, k]
                    kept_sums[large, code, k] = left_over if left_over > TIE * kept_sums[node, code, k] else 0.0
        nodes += 2
    return nodes, used


@kernel
def leaves(
    matrix: FloatArray, levels: IntArray, column: IntArray, cut: FloatArray, left: IntArray, subsets: IntArray
) -> IntArray:
    """The leaf of each row. Rows go down together, node by node, which spares a mispredicted branch at each step."""
    order = np.empty(matrix.shape[1], np.uint32)
    spare = np.empty(matrix.shape[1], np.uint32)
    leaf = np.empty(len(order), np.uint32)
    spans = np.zeros((len(column), 2), np.int64)
    for row in range(len(order)):
        order[row] = row
    spans[0, 1] = len(order)
    for node in range(len(column)):
        start = spans[node, 0]
        stop = spans[node, 1]
        if start == stop:
            continue
        rows = order[start:stop]
        if column[node] < 0:
            for row in rows:
                leaf[row] = node
            continue
        values = matrix[column[node]]
        at = cut[node]
        is_factor = levels[column[node]] > 0
        kept = 0
        moved = 0
        for row in rows:
            right = subsets[np.int64(at + values[row])] if is_factor else values[row] > at
            rows[kept] = spare[moved] = row
            kept = kept + 1 - right
            moved = moved + right
        for position in range(moved):
            rows[kept + position] = spare[position]
        spans[left[node], 0] = start
        spans[left[node], 1] = start + kept
        spans[left[node] + 1, 0] = start + kept
        spans[left[node] + 1, 1] = stop
    return leaf
