# @package _global_
# The study of Atia (2016), on the Australian policies of de Jong and Heller (2008).
# bareme run experiment=unisex_datacar data.path=aus_datacar/policies.parquet
defaults:
  - unisex

data:
  name: datacar
  path: ${required:data.path}
  keep: veh_value > 0
  derive:  # as if today, in euros
    value: veh_value * 0.798768
    cost: claimcst0 * 0.798768
  exposure: exposure
  claims: numclaims
  amount: cost
  factors: [agecat, veh_age, area, veh_body, value]
  protected: gender

# The published threshold and bands. Left to themselves, the rules give 21,687 and 0.8, 1.29, 1.89, 2.75.
options:
  edges: {value: [0.78, 1.27, 1.87, 2.73]}
  base_model: {name: class_tariff, threshold: 21400, edges: "${options.edges}"}
