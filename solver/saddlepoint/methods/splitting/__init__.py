"""Methods for sums of functions of linear maps: `two_block`, `consensus` and the kinds that reduce to them."""
