# @package _global_
candidates:
  tail_gpd: {name: gpd}
  premium_tail: {name: premium, loading: tail, basis: "${loading_basis}"}
  premium_observed: {name: premium, loading: observed, basis: "${loading_basis}"}
  premium_readable: {name: premium, loading: observed, basis: "${loading_basis}", readable: true}
  large_losses_flat: {name: flat_loading}
  large_losses_glm: {name: count_glm}
  large_losses_credible_costs: {name: buhlmann_straub}
analyses:
  revaluation: {name: revaluation, known: 1}  # take the partners' large claims as fully developed
