# @package _global_
# French communes, on the 2017 pricing game of the Institut des Actuaires (CASdatasets).
# bareme run experiment=zoning_frepg17 data.path=fre_pg17/policies.parquet data.adjacency=commune_edges.parquet
# The claims are read from claims.parquet beside the policies. Add data.areas=communes.parquet for a true map.
defaults:
  - override /family: [zoning]

roles: [zoning]
capital: false
data:
  name: frepg17
  path: ${required:data.path}
  claims_path: ${beside:${.path},claims.parquet}
  id: id_policy
  amount: claim_amount
  area: pol_insee_code
  factors: [pol_bonus, pol_coverage, pol_usage, pol_duration, drv_age1, drv_drv2, vh_age, vh_din, vh_fuel, vh_value]
  protected: drv_sex1
