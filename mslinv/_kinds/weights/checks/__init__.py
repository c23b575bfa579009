"""Faults in eigenvalues with weights. `faults` runs the tests of the other modules."""
