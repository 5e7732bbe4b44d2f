"""From a panel of partners and their claims to a modelled S/P for each."""
