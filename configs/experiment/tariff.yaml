# @package _global_
# The tariff workbench, on the demonstration book or on yours:
# bareme run experiment=tariff data=bemtpl97 data.path=policies.parquet
# Every model here is multiplicative, so `bareme export BOOK-premium` gives the rate book.
defaults:
  - override /family: []

roles: [frequency, severity, premium]
capital: false
stop_early: false  # the comparison is the purpose
candidates:
  frequency_credibility_tariff: {name: credibility_tariff, role: frequency}
  frequency_glm: {name: glm, role: frequency}
  frequency_negative_binomial: {name: glm, family: negative_binomial}
  frequency_tested: {name: glm, role: frequency, selection: backward, criterion: type3, type3: true, merge_levels: true}
  frequency_gee: {name: gee, role: frequency}
  frequency_gam: {name: gam, role: frequency}
  frequency_table_tariff: {name: table_tariff, role: frequency}
  severity_flat: {name: glm, role: severity, factors: []}
  severity_credibility_tariff: {name: credibility_tariff, role: severity}
  severity_glm: {name: glm, role: severity}
  severity_table_tariff: {name: table_tariff, role: severity}
  premium_observed: {name: premium, loading: observed}
  premium_large_loss_split: {name: large_loss_split}
  premium_table_tariff: {name: table_tariff, role: premium}
analyses:
  one_way: {name: one_way}
  two_way: {name: two_way}
  screening: {name: screening}
  smoothing: {name: smoothing}
  mca: {name: mca}
  claim_counts: {name: claim_counts}
  claim_amounts: {name: claim_amounts}
  what_if: {name: what_if, inflation: 0.05}
  adverse_selection: {name: adverse_selection}
  residuals: {name: residuals}
  against_boosting: {name: compare_tariffs, role: frequency, challenger: xgboost}
