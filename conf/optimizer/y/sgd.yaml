# Gradient steps.
_target_: ncpl.optim.steps.SGD
name: sgd
lr: ${preset:y_sgd,${preset:tau2,0.1}}
momentum: null  # in (-1, 1)
grid:
  lr: [0.01, 0.05, 0.1, 0.5, 1]
space:
  lr: tag(log,interval(1e-3,10))
