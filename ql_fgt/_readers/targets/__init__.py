"""The Europeans that a model is fitted to under `vols=`, with their swaps and their quoted vols."""
