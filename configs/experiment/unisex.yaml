# @package _global_
# The whole unisex study, on the demonstration book or on any that names data.protected.
defaults:
  - override /family: [unisex]

capital: false
analyses:
  portfolio_profile: {name: portfolio_profile}
  claim_counts: {name: claim_counts}
