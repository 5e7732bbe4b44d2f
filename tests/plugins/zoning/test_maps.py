import json
from pathlib import Path

import pandas as pd
import pytest
import shapefile

from bareme.contract import InputError
from bareme.data.maps import read_map
from tests.needs import public, shared

PAIRS = {("01400", "02000"), ("01400", "2A004"), ("02000", "2B"), ("2A004", "2B")}
SQUARES = {"01400": (1, 0), "02000": (0, 1), "2A004": (2, 1), "2B": (1, 2), "9": (5, 5)}
FILES = {
    "once.csv": "a,b\n01400,02000\n01400,2A004\n2000,2B\n2A004,2B\n9,\n",
    "titled.csv": "Our map,\na,b\n01400,02000\n01400,2A004\n2000,2B\n2A004,2B\n9,\n",
    "bare.csv": "01400,02000\n01400,2A004\n2000,2B\n2A004,2B\n9,\n",
    "twice.csv": "from;to\n9;\n" + "".join(f"{a};{b}\n{b};{a}\n" for a, b in sorted(PAIRS)),
    "map.gal": "0 5 map code\n01400 2\n02000 2A004\n9 0\n\n02000 2\n01400 2B\n2A004 2\n01400 2B\n2B 2\n02000 2A004\n",
    "sheet.csv": "code,y,e,n,,\n01400,1,2,2,2000,2A004\n02000,1,2,2,1400,2B\n2A004,0,1,2,1400,2B\n2B,0,1,2,2000,2A004\n"
    "9,0,1,0,,\n",
}


def pairs(tables):
    return {tuple(sorted(each)) for each in tables["adjacency"].to_numpy()}


def ring(x, y):
    return [[x, y], [x, y + 1], [x + 1, y + 1], [x + 1, y], [x, y]]


@pytest.mark.parametrize("name", [*FILES, "map.geojson", "map.shp"])
def test_every_form_gives_the_same_map(name):
    if name == "map.shp":
        with shapefile.Writer(name) as writer:
            writer.field("name", "C")
            writer.field("insee", "C")
            for code, corner in SQUARES.items():
                writer.poly([ring(*corner)])
                writer.record("town", code)
    else:
        features = [
            {"properties": {"name": "town", "insee": code}, "geometry": {"type": "Polygon", "coordinates": [ring(*at)]}}
            for code, at in SQUARES.items()
        ]
        Path(name).write_text(FILES.get(name) or json.dumps({"features": features}))
    tables = read_map(name, codes=pd.Series([1400, 2000], name="commune"))
    assert pairs(tables) == PAIRS
    assert set(tables["areas"]["area"]) == set(SQUARES)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("twice.csv", FILES["twice.csv"].replace("2B;02000\n", ""), "not mutual: 02000 lists 2B"),
        ("map.gal", FILES["map.gal"].replace("9 0\n", "9 1\n2B"), "not mutual: 9 lists 2B"),
        ("map.gal", FILES["map.gal"].replace("9 0\n", "9 1\n77"), "'77' has no entry"),
        ("map.gal", FILES["map.gal"][:-7], "'2B' lacks"),
        ("sheet.csv", FILES["sheet.csv"].replace("9,0,1,0", "9,0,1,3"), "line 6"),
        ("headed.csv", "a,b\nfrom,to\n" + "".join(f"{n},{n + 1}\n" for n in range(20)), "line 2"),
        ("half.csv", "a,b\n1,\n2,\n", "is not a map"),
        ("map.geojson", "{", "cannot be read"),
        ("map.shp", "nothing", "cannot be read"),
        ("names.csv", "code,name\n" + "".join(f"{n},town{n}\n" for n in range(20)), "is not a map"),
    ],
)
def test_a_faulty_map_is_refused_with_its_fault(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_map(name)


def test_centres_give_each_area_its_five_nearest():
    found = pairs(read_map(pd.DataFrame({"code": list("abcdefghijkl"), "x": range(12), "y": 0})))
    assert {b for a, b in found if a == "a"} == set("bcdef")


def test_belgian_polygons_give_the_published_edges_but_the_three_lost_to_simplifying():
    found = pairs(read_map(str(shared("data/be_postcodes/postcodes.geojson"))))
    published = pairs(read_map(public("be_postcodes/edges.csv")))
    assert (len(published), len(published - found)) == (3_300, 3)
    assert found <= published
