"""LatentPre, in the order of the paper: identify, partition, estimate, sample. `fit` runs them."""
