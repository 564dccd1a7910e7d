"""Minimax problems, one a file. Subclass ``Problem`` to add your own."""

from ncpl.problems.base import Problem

__all__ = ["Problem"]
