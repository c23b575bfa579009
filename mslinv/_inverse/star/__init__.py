"""The star graph: m edges with Dirichlet leaves, joined by Kirchhoff's condition."""
