"""Problems near the one that has given weights, found with no guess. `nearby` uses the other modules."""
