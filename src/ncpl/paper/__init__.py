"""This paper: its figures, claims, ablations and rates, built from the general packages."""
