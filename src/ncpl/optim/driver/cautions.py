"""Settings and habits that run without an error, but not as their user meant."""

#: The largest weight of the starting point in an average that passes without a warning.
_TOLERATED_START = 0.05

STALE_STATISTICS = (
    "The output covers parameters only, so the running statistics of BatchNorm belong to other "
    "weights. With the output loaded, call torch.optim.swa_utils.update_bn(loader, model)."
)
CHANGED_BETWEEN_STEPS = (
    "{player} was changed between two steps, so {point} starts again at the entries that changed. "
    "That suits loaded weights. For a constraint, pass project_x or project_y instead: a clip in "
    "the loop does not reach the points within a step, at which the gradients are taken."
)


def short_average(decay: float, steps: int) -> str | None:
    """Describe an exponential average in which the starting point still has much weight."""
    if not steps or decay**steps <= _TOLERATED_START:
        return None
    return (
        f"After {steps} steps at ema_decay={decay:g}, the average is still {decay**steps:.0%} the "
        "starting point. Set ema_debias to true, or lower ema_decay."
    )
