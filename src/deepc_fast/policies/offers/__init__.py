"""`OpenOffers`: the books of a shop whose customers refuse by saying nothing."""
