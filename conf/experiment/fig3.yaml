# Figure 3: AGDA against Smoothed-AGDA on the regression, with minibatches and the full batch.
grids:
  fig3:
    problem: robust_regression
    problem.batch_size: 100,1000
    optimizer: agda,smoothed_agda
    seeds: three
    keep_state: false  # Nobody lengthens these runs, so the store need not grow.
