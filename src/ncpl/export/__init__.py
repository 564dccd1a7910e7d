"""Writes what a reviewer needs of some runs into one folder, which may be moved anywhere."""
