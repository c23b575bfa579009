"""The forward problem: from Q, T and H to solutions and spectral data."""
