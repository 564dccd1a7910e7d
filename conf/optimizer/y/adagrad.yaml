# AdaGrad, as in torch.optim.
_target_: ncpl.optim.steps.AdaGrad
name: adagrad
lr: ${preset:y_adagrad,0.1}
eps: 1e-10
grid:
  lr: [0.01, 0.05, 0.1, 0.5, 1]
space:
  lr: tag(log,interval(1e-3,10))
