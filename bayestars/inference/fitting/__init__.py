"""Best fits of stars and parts, which the search, the ladder and the questions share."""
