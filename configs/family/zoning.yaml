# @package _global_
candidates:
  zoning_none: {name: zonier, smoother: none}
  zoning_bym: {name: zonier, smoother: bym, cut: optimal}
analyses:
  zone_map: {name: zone_map}
