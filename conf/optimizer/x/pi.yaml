# The nuPI controller, for Lagrange multipliers.
_target_: ncpl.optim.steps.PI
name: pi
lr: ${preset:x_pi,${preset:tau1,0.01}}
kp: 1  # the gain on the change of the gradient's average
ki: 1  # the gain on the gradient
nu: 0  # the decay of that average
grid:
  lr: [0.01, 0.05, 0.1, 0.5, 1]
space:
  lr: tag(log,interval(1e-3,10))
  kp: tag(log,interval(0.1,100))
