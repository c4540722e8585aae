"""Work on sixteen numbers at once: the vectors that compiled loops use, and a Fourier transform made of them."""
