# RMSprop, as in torch.optim.
_target_: ncpl.optim.steps.RMSprop
name: rmsprop
lr: ${preset:y_rmsprop,${preset:lr,1e-3}}
alpha: 0.99  # the decay of the mean square
eps: 1e-8
grid:
  lr: [1e-4, 1e-3, 0.01, 0.1]
space:
  lr: tag(log,interval(1e-4,1))
