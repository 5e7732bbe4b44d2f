# @package _global_
# Choose and fit as the first release did. docs/upgrading.md says what each line undoes.
defaults:
  - second_release

restate: false
refit: false
holds: false
ties: score
stop_early: false
reuse: false
cap_rule: tail
loading_basis: claim
data:
  demo_version: 1
gates:
  flat: {refuse: false}
candidates:
  frequency_flat: null
  premium_flat: null
  occurrence_flat: null
  proxy_flat: null
