"""Model files, their formulas, and the CSV files that they name."""
