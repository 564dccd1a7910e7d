# Every method on eight problems, with one budget on each. docs/arena.md has the rules.
common:
  optimizer: [
    gda, stoc_gda, agda, multi_gda, alset, tiada, extragradient, eg_plus, optimistic_gda, sga,
    lookahead_agda, catalyst_agda, catalyst_eg, smoothed_agda, ds_gda, adam, rmsprop, extra_adam,
    optimistic_adam, lookahead_adam, smoothed_adam, smoothed_rmsprop,
  ]
  trials: 64
  seed: [0, 1]
  confirm: fresh_ten
  rows: 100
  wandb.mode: disabled  # ncpl upload can send the runs later.
  wandb.tags: "[arena]"
grids:  # Each is named after its problem.
  wgan_linear: {problem: wgan_linear, gradient_calls: 8000}
  wgan_neural: {problem: wgan_neural, gradient_calls: 8000}
  separating: {problem: separating, gradient_calls: 4000, seed: [0]}  # Its seeds are all alike.
  quadratic: {problem: quadratic, problem.sigma: 0.1, gradient_calls: 4000}
  forsaken: {problem: forsaken, gradient_calls: 1000}
  auc_cancer: {problem: auc_cancer, gradient_calls: 2000}
  dro_digits:
    <<: &costly {trials: 16, seed: [0], hardware.precision: float32}
    problem: dro_digits
    problem.curve: true
    gradient_calls: 300
    rows: 12
  gan_ring: {<<: *costly, problem: gan_ring, gradient_calls: 4000, rows: 40}
targets:  # of each problem's criterion
  wgan_linear: 1e-4
  wgan_neural: 1e-4
  separating: 1e-4
  quadratic: 1e-2
  forsaken: 1e-4
  auc_cancer: 0.2
  dro_digits: 1
  gan_ring: 0.3
