"""The methods that aim at a fair model: `relabel` and `reweigh`."""
