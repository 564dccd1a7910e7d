# Adam, as in torch.optim.
_target_: ncpl.optim.steps.Adam
name: adam
lr: ${preset:x_adam,${preset:lr,1e-3}}
beta1: 0.9  # in (-1, 1)
beta2: 0.999
eps: 1e-8
grid:
  lr: [1e-4, 1e-3, 0.01, 0.1]
space:
  lr: tag(log,interval(1e-4,1))
  beta1: interval(0,0.9)
