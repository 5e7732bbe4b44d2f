# @package _global_
candidates:
  frequency_flat: {name: glm, role: frequency, factors: []}
  frequency_credibility_tariff: {name: credibility_tariff, role: frequency}
  frequency_glm: &frequency_glm {name: glm, role: frequency}
  frequency_table_tariff: &frequency_table_tariff {name: table_tariff, role: frequency}
  frequency_xgboost: {name: xgboost, role: frequency, most_rows: 150000}
  severity_flat: {name: glm, role: severity, factors: []}
  severity_credibility_tariff: {name: credibility_tariff, role: severity}
  severity_glm: &severity_glm {name: glm, role: severity}
  severity_xgboost: {name: xgboost, role: severity}
  premium_flat: {name: glm, role: premium, factors: []}
# These are fitted only when you promote one or set an option of it. With standby=null they all compete.
standby:
  frequency_glm: *frequency_glm
  frequency_table_tariff: *frequency_table_tariff
  severity_glm: *severity_glm
analyses:
  one_way: {name: one_way}
