# Multiplicative weights, for a player on the simplex.
_target_: ncpl.optim.steps.Exponentiated
name: exponentiated
lr: ${preset:x_exponentiated,0.01}
mix: 0  # the share of uniform weights that each step mixes in
grid:
  lr: [1e-3, 0.01, 0.1, 1]
space:
  lr: tag(log,interval(1e-3,100))
