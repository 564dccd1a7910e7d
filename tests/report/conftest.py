from compositions import compose_built_in_choices_once  # noqa: F401
