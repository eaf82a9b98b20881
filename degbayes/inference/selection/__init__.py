"""Choosing among models: the candidates, their held-out scores, `compare` and `auto`."""
