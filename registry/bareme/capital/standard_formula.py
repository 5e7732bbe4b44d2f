"""Premium risk by the standard formula: Delegated Regulation (EU) 2015/35 as amended by 2019/981."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Segment:
    premium_sigma: float
    """The standard deviation for gross premium risk (Annex II)."""
    non_proportional: float = 1.0
    """The adjustment for non-proportional reinsurance (Article 117)."""

    def sigma(self, non_proportional: bool) -> float:
        return self.premium_sigma * (self.non_proportional if non_proportional else 1)


SEGMENTS = {
    "motor_liability": Segment(0.10, 0.8),
    "other_motor": Segment(0.08),
    "marine_aviation_transport": Segment(0.15),
    "fire_property": Segment(0.08, 0.8),
    "general_liability": Segment(0.14, 0.8),
    "credit_suretyship": Segment(0.19),
    "legal_expenses": Segment(0.083),
    "assistance": Segment(0.064),
    "miscellaneous": Segment(0.13),
    "non_proportional_casualty": Segment(0.17),
    "non_proportional_marine": Segment(0.17),
    "non_proportional_property": Segment(0.17),
}
"""In the order of Annex II."""


def premium_risk(volume: float, sigma: float) -> float:
    """3 sigma V (Article 115), for one segment in one region, with no reserves."""
    return 3 * sigma * volume
