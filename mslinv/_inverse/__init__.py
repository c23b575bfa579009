"""The inverse problem: from spectral data to Q, T and H."""
