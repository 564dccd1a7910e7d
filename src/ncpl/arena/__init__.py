"""Every method on the same problems at the same budget. docs/arena.md has the rules."""
