# @package _global_
# Choose and fit as the second release did. docs/upgrading.md says what each line undoes.
standby: null
ties: champions
pictures: all
development:
  segments: false
gates:
  flat: {trust_parts: false}
candidates:
  frequency_credibility_tariff: null
  severity_credibility_tariff: null
  premium_readable: null
