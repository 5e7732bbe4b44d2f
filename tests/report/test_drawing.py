import io
import subprocess
import sys
import typing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from bareme.contract import Band, Bars, Figure, Grid, Labels, Line, Points, Rule, Segments, Shapes
from bareme.contract.figures import Layer
from bareme.report.drawing import draw
from bareme.report.picture.scales import Scale, spell

X, Y = [1, 2, 3], [2.0, 1.0, 4.0]
LAYERS = [
    Line(X, Y, "Observed", "marked"),
    Points(X, Y, "Fitted", [1, 0, 3], [3, 2, np.inf]),
    Points(X, Y, value=[0.1, np.nan, -0.3]),
    Bars(["a", "b", None], Y),
    Band(X, [1, 0.5, 2], Y),
    Rule(x=2, y=3),
    Segments([1], [1], [2], [3]),
    Labels(X, Y, ["a", "b\nc", "d"], boxed=True),
    Grid(["a", "b"], ["c"], [[1, 2]]),
    Grid(X, [1, 2], np.arange(6).reshape(2, 3) / 7),
    Shapes([np.array([[1, 1], [2, 1], [2, 2]])], ["north"]),
]


def pixels(*layers, title="Title", **options):
    return np.asarray(Image.open(io.BytesIO(draw(Figure(title, "x", "y", layers, **options)))))


def blue(picture):
    return picture[..., 2].astype(int) - picture[..., 0] > 100


def test_every_kind_of_layer_is_tried():
    assert set(map(type, LAYERS)) == set(typing.get_args(Layer))


@pytest.mark.parametrize("layer", LAYERS, ids=lambda layer: type(layer).__name__)
def test_each_layer_leaves_a_mark_in_every_frame(layer):
    assert (pixels(layer, frame="diagram") != pixels(frame="diagram")).any()
    for options in ({}, {"log": "xy"}, {"frame": "equal"}, {"frame": "map"}):
        assert (pixels(layer, **options) != pixels(**options)).any()


def test_bars_stand_on_zero_and_are_as_tall_as_their_values():
    heights = blue(pixels(Bars(["a", "b"], [30, 10]))).sum(axis=0)
    tall, short = heights[: len(heights) // 2].max(), heights[-len(heights) // 3 :].max()
    assert tall / short == pytest.approx(3, rel=0.02)


def test_a_log_axis_spaces_powers_evenly():
    columns = np.flatnonzero(blue(pixels(Points([1, 10, 100], [1, 1, 1]), log="x")).any(axis=0))
    first, second, third = (each.mean() for each in np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1))
    assert second - first == pytest.approx(third - second, abs=2)


def test_a_map_keeps_its_proportions():
    filled = blue(pixels(Shapes([np.array([[0, 0], [4, 0], [4, 1], [0, 1]])], None), frame="map"))
    assert filled.any(axis=0).sum() / filled.any(axis=1).sum() == pytest.approx(4, rel=0.02)


def test_exposure_does_not_squash_the_curve():
    rows = blue(pixels(Line(X, Y), exposure=Bars(X, [1e6, 2e6, 3e6], "Exposure"))).any(axis=1)
    assert rows.mean() > 0.6


@pytest.mark.parametrize("count", [3, 15, 600])
def test_long_labels_stay_on_the_page_and_are_never_read_as_maths(count):
    levels = [rf"A long level that costs $\nonsense{{$ number {each}" for each in range(count)]
    layers = [Line(levels, range(count), level) for level in levels[:30]]
    picture = pixels(*layers, title=levels[0] * 5, exposure=Bars(levels, [1e7] * count, levels[0] * 3))
    assert (picture[[0, -1]] == 255).all() and (picture[:, [0, -1]] == 255).all()


def test_ticks_read_as_an_actuary_writes_them():
    assert spell([0, 500_000, 1_000_000]) == ["0", "500,000", "1,000,000"]
    assert spell([-0.05, -1e-18, 0.05]) == ["−0.05", "0.00", "0.05"]
    assert Scale([[2019, 2022]]).ticks(9)[1] == ["2019", "2020", "2021", "2022"]
    assert Scale([pd.to_datetime(["2024-01-01", "2024-06-01"])]).ticks(9)[1][:2] == ["2024-01", "2024-02"]


@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12, width=64) | st.sampled_from([np.nan, np.inf, 0])] * 2), max_size=4),
    st.sampled_from(["", "xy"]),
)
def test_any_numbers_give_a_picture(points, log):
    x, y = np.reshape(points, (-1, 2)).T
    layers = [Band(x, y, y), Line(x, y), Points(x, y, "", y, y, x), Bars(x, y)]
    assert draw(Figure("Title", "x", "y", layers, Bars(x, y), log=log)).startswith(b"\x89PNG")


def test_matplotlib_is_imported_late_and_pyplot_never():
    code = (
        "import sys; from bareme.report.drawing import Figure, draw; assert 'matplotlib' not in sys.modules;"
        "draw(Figure('', '', '')); assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
