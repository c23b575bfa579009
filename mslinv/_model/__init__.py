"""What an inversion looks for and what it returns: the unknown function, the ends, the units, the result."""
