"""Zonotopes and probabilistic zonotopes, in any dimension."""
