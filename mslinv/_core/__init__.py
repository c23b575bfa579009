"""Problems, data and results: the types that every other layer shares."""
