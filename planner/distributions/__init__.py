"""Times and counts as mathematics: moments, transforms, quantiles, sums and maxima."""
