"""Plays any rule on torch parameters. It knows of a method only what the rule declares."""
