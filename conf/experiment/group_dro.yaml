# Group DRO with a conv net on Fashion-MNIST. Every method gets a halving search of 27 trials, with
# three decades for each stepsize. Its best setting on the validation images then runs on held-out
# seeds.
common:
  problem: group_dro
  problem.path: /usr/share/datasets/fashion-mnist  # Debian's dataset-fashion-mnist
  problem.batch_size: 128
  hardware.precision: float32
  optimizer.order: y_first  # One forward pass then serves both players.
  epochs: 3
  eval_every: 125
  score_at: best
  timed: true
  search: halving
  trials: 27
  confirm: fresh_three
grids:
  projected:
    optimizer: agda,smoothed_agda
    optimizer.tau1: tag(log,interval(3e-3,3))
    optimizer.tau2: tag(log,interval(1e-4,0.1))
  sgd:  # The method of Sagawa, Koh, Hashimoto and Liang (2020).
    optimizer: players
    optimizer/y: exponentiated
    optimizer.name: sgd_exponentiated
    optimizer.display.label: SGD + exponentiated
    optimizer.display.color: purple
    optimizer.x.lr: tag(log,interval(1e-3,1))
    optimizer.x.momentum: 0.9
    optimizer.y.lr: tag(log,interval(1e-3,1))
  adam: &adam
    optimizer: players
    optimizer/x: adam
    optimizer/y: exponentiated
    optimizer.name: adam_exponentiated
    optimizer.display.label: Adam + exponentiated
    optimizer.display.color: green
    optimizer.x.lr: tag(log,interval(1e-4,0.1))
    optimizer.x.beta1: 0.9
    optimizer.y.lr: tag(log,interval(1e-3,1))
  ordinary:
    <<: *adam
    optimizer.name: adam_uniform
    optimizer.display.label: Adam + uniform weights
    optimizer.display.color: gray
    optimizer.y.mix: 1  # The weights stay uniform, whatever their stepsize.
    optimizer.y.lr: 1
