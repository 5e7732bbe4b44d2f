# @package _global_
candidates:
  tail_gpd: {name: gpd}
  premium_tail: {name: premium, loading: tail}
  premium_observed: {name: premium, loading: observed}
