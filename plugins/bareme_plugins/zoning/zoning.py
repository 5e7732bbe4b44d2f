"""What `bym` and `zonier` share: a map, a cut into zones, and the look-up from an area to its zone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    Estimate,
    Figure,
    FloatArray,
    Input,
    InputError,
    IntArray,
    MapSource,
    Model,
    Summary,
    Tables,
    area_codes,
    area_keys,
    check_options,
    find_areas,
    fitted,
    host,
    listing,
    report_unseen,
)
from bareme.rating import ZoneTable
from bareme_plugins.numerics.area_map import AreaMap
from bareme_plugins.numerics.clustering import Ward
from bareme_plugins.zoning import figures
from bareme_plugins.zoning.cuts import Cut, border_effects, cut_edges, steps, without_thin_zones
from bareme_plugins.zoning.posterior import Posterior, Sampler
from bareme_plugins.zoning.territory import Smoothed, Territory

ZONES = 7
PLACES = ("x", "y", "longitude", "latitude")
TOTALS = ("exposure", "observed", "expected")


class Zoning(Model):
    roles: ClassVar[tuple[str, ...]] = ("zoning",)

    adjacency: MapSource | None = None
    """The map: polygons, pairs of neighbours, a GAL file, a sheet of neighbours or centres. By default the book's."""
    areas: MapSource | None = None
    """Polygons, or a table with each area's coordinates, where the adjacency has none."""
    cut: Cut = "ward"
    """How the smooth effect is cut: Ward's classes, the best by exposure, equal counts, or equal widths."""
    zones: int | None = None
    """The number of zones. By default 7, and 5 for raw frequency."""
    min_share: float = 0.02
    """The least share of the exposure in a zone, under the optimal cut."""
    islands: Literal["level", "nearest"] = "level"
    """Tie each piece that is cut off from the main one to the overall level, or to the nearest area."""
    distance_weights: bool = False
    """Whether neighbours are tied less closely the further apart their centres are."""
    epsilon: float = 0.01
    """The BYM prior of each variance is exp(-epsilon / (2 variance))."""
    full_rank: bool = False
    """Whether tau's exponent counts every area, as in Besag, York and Mollié, and not the rank of the prior."""
    chains: int = 4
    """The number of Markov chains."""
    warmup: int | None = None
    """The sweeps dropped from each chain. By default 100, and 5,000 for gibbs."""
    draws: int | None = None
    """The sweeps kept from each chain. By default 1,000, doubled up to 8,000 until they converge; 5,000 for gibbs."""
    seed: int = 0
    """Fixes the chains."""

    exhibits: Tables = fitted(dict)
    statistics: Summary = fitted(dict)
    edges: FloatArray = fitted()
    """The value of u at which each zone after the first begins."""
    base_zone: int = fitted()
    """The zone with most exposure."""

    def __post_init__(self) -> None:
        super().__post_init__()
        rules = {
            "1 or more": {"zones": self.zones is None or self.zones >= 1, "chains": self.chains >= 1},
            "0 or more": {"warmup": (self.warmup or 0) >= 0, "seed": self.seed >= 0},
            "20 or more": {"draws": self.draws is None or self.draws >= 20},
            "from 0 to 0.5": {"min_share": 0 <= self.min_share <= 0.5},
            "above 0, where the posterior is proper": {"epsilon": 0 < self.epsilon < np.inf},
        }
        check_options(self, rules)

    def reads(self) -> list[str]:
        if self.area is None:
            raise InputError("Name the area column: area=... in Python, data.area=... on the command line.")
        return [self.area]

    def codes(self) -> list[str]:
        return self.reads()

    def inputs(self) -> list[Input]:
        """The area alone gives the zone."""
        return self.fitted_schema()

    def estimate(self, rows: pd.DataFrame) -> Estimate:
        codes = rows[str(self.area)]
        position = find_areas(self._keys, codes)
        zones = self.exhibits["areas"]["zone"].to_numpy()[position]
        if (unseen := position < 0).any():
            names = listing(map(repr, area_codes(codes[unseen].drop_duplicates())))
            report_unseen(rows, unseen, f"'{self.area}' has the area {names}, off the map,", self.area)
            zones[unseen] = self.base_zone
        return {"zone": zones, "relativity": self.exhibits["zones"]["relativity"].to_numpy()[zones - 1]}

    def zone_table(self) -> ZoneTable:
        """The zone of each area, for a rate book."""
        areas = self.exhibits["areas"]
        return ZoneTable(areas["area"].astype(str).tolist(), areas["zone"].tolist(), self.base_zone)

    def summary(self) -> Summary:
        self.fitted_schema()
        return dict(self.statistics)

    def tables(self) -> Tables:
        """`areas`, `zones`, `borders`, `inertia` and, from a sampler, `traces`."""
        self.fitted_schema()
        return {name: table.copy() for name, table in self.exhibits.items()}

    def figures(self) -> dict[str, Figure]:
        return figures.of_zoning(self.tables(), self.atlas())

    def atlas(self, tables: Mapping[str, pd.DataFrame] | None = None) -> AreaMap:
        """Where to draw the areas. A saved model keeps centres and no polygons, so those come from a map's tables."""
        self.fitted_schema()
        return AreaMap(self.exhibits["areas"], tables or vars(self).get("_map", {}))

    def geojson(self, areas: MapSource | None = None) -> dict[str, Any]:
        """A FeatureCollection of the areas, with their zones. For a loaded model, `areas` names the polygons."""
        return self.atlas(
            None if areas is None else host().read_map(None, areas, self.tables()["areas"]["area"])
        ).geojson()

    @cached_property
    def _keys(self) -> pd.Index:
        return area_keys(self.exhibits["areas"]["area"])

    def _survey(self, book: Book, codes: pd.Series, **totals: FloatArray) -> tuple[Territory, IntArray]:
        """The map with some rows' totals by area, and the position of each row's area."""
        if self.adjacency is None and self.areas is None and {"adjacency", "areas"} <= set(book.tables):
            self._map = dict(book.tables)
        else:
            adjacency = book.tables.get("adjacency") if self.adjacency is None else self.adjacency
            self._map = host().read_map(adjacency, self.areas, codes)
        territory, position = Territory.of(self._map, codes, **totals)
        if not territory["observed"].any():
            raise InputError("There is no claim in any area, so there is nothing to zone.")
        return territory, position

    def _joined(self, territory: Territory) -> Territory:
        """The territory as the smoother is to see it. Says what became of its islands."""
        cut_off = territory.detached[: territory.mapped]
        self.statistics |= {
            "areas": len(territory),
            "areas_without_exposure": int(np.count_nonzero(territory["expected"] == 0)),
            "pieces": len(np.unique(territory.pieces[: territory.mapped])),
            "islands": int(np.count_nonzero(territory.neighbours.sum(axis=1)[: territory.mapped] == 0)),
        }
        if cut_off.any():
            names = listing(territory.areas["area"][: territory.mapped][cut_off])
            tie = "the overall level" if self.islands == "level" else "the nearest area of the main piece"
            self.warn(
                f"The map is in {self.statistics['pieces']:,} pieces, {self.statistics['islands']:,} of them single "
                f"islands. Each outside the main piece is tied to {tie}, as to one neighbour: {names}."
            )
        joined = territory.bridged() if self.islands == "nearest" else territory
        return joined.weighted_by_distance() if self.distance_weights else joined

    def _posterior(self, territory: Territory, sampler: Sampler) -> Smoothed:
        posterior = Posterior(territory, self.epsilon, self.full_rank)
        self.statistics["sampler"] = sampler
        if sampler == "laplace":
            return posterior.approximate()
        return posterior.sample(sampler, self.chains, self.warmup, self.draws, self.seed)

    def _cut(self, territory: Territory, smoothed: Smoothed, zones: int) -> None:
        ward = Ward.of(smoothed.u)
        self.edges = cut_edges(smoothed.u, territory["exposure"], ward, self.cut, zones, self.min_share)
        self.exhibits = {"inertia": ward.inertia(), **smoothed.tables}

    def _merge_thin(self, evidence: list[FloatArray], least: float) -> None:
        """Merge zones until each holds `least` of every set of values of u."""
        asked = len(self.edges) + 1
        for values in evidence:
            self.edges = without_thin_zones(self.edges, values, least)
        if len(self.edges) + 1 < asked:
            self.warn(
                f"Only {len(self.edges) + 1} of {asked} zones are kept: the others were too thin to price, and joined "
                "the next zone. Ask for fewer zones, or for cut=optimal with a larger min_share."
            )

    def _tabulate(self, territory: Territory, smoothed: Smoothed) -> IntArray:
        """Start the tables of areas and of zones. Gives each area's zone, from 1."""
        u = smoothed.u
        zone = np.searchsorted(self.edges, u, "right") + 1
        source = np.select(
            [np.arange(len(u)) >= territory.mapped, territory.detached, territory["expected"] == 0],
            ["off the map", "detached", "neighbours only"],
            "claims and neighbours",
        )
        columns = {"u_mean": u, "u_sd": np.nan if smoothed.u_sd is None else smoothed.u_sd, "zone": zone}
        kept = [name for name in (*TOTALS, *PLACES) if name in territory.areas]
        areas = territory.areas[["area"]].assign(**columns).join(territory.areas[kept])
        areas = areas.assign(basis=source, **smoothed.columns)
        areas.attrs = {}
        totals = {name: (name, "sum") for name in TOTALS}
        by_zone = areas.groupby("zone", as_index=False).agg(
            areas=("area", "size"), **totals, u_low=("u_mean", "min"), u_high=("u_mean", "max")
        )
        self.exhibits = {"areas": areas, "zones": by_zone, **self.exhibits}
        self.base_zone = int(by_zone["exposure"].argmax()) + 1
        within = np.sum((u - areas.groupby("zone")["u_mean"].transform("mean")) ** 2)
        self.statistics |= smoothed.summary | {
            "zones": len(by_zone),
            "inertia_explained": float(1 - within / (np.var(u) * len(u))) if np.ptp(u) else 0.0,
            "morans_i_before": territory.morans_i(territory.level),
            "morans_i_after": territory.morans_i(u),
        }
        if smoothed.failure:
            self.converged = False
            self.warn(smoothed.failure)
        return zone

    def _price(self, territory: Territory, relativity: FloatArray, **intervals: FloatArray) -> None:
        """Finish the tables with each zone's relativity."""
        areas = self.exhibits["areas"]
        zone = self.exhibits["areas"]["zone"].to_numpy()
        areas.insert(4, "relativity", relativity[zone - 1])
        columns = {"relativity": relativity, **intervals, "step": np.r_[np.nan, steps(relativity)]}
        self.exhibits["zones"] = self.exhibits["zones"].assign(**columns)
        self.exhibits["borders"], summary = border_effects(zone, relativity, territory.edges)
        self.statistics |= summary


def without(territory: Territory, areas: np.ndarray) -> Territory:
    """The territory as if some areas had no policy."""
    return replace(territory, areas=territory.areas.assign(**{name: territory[name] * ~areas for name in TOTALS}))
