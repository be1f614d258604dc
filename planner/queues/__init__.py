"""One station's formulas, a file per family: numbers in and numbers out."""
