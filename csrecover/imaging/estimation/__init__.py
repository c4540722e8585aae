"""What is wrong with the data: the spectrum of their error, the width of the PSF, and outliers."""
