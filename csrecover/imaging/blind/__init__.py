"""Finding an unknown blur: several kernels are proposed, each is refined, and the picture chooses among them."""
