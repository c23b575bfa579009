"""The formats of files. Each module turns bytes into named `Fields` and back, and knows no class of data."""
