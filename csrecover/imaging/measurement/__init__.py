"""How the picture was seen. Each kind of measurement and each kind of noise has a file, and suits any prior."""
