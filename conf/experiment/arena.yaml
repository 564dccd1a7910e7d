# Every method on two tracks of eight problems. docs/arena.md explains the rules.
common:
  optimizer: [
    gda, stoc_gda, agda, multi_gda, alset, alex_gda, tiada, neada, extragradient, eg_plus, feg,
    agraal, optimistic_gda, sga, lookahead_agda, storm_gda, spider_gda, sapd_plus, catalyst_agda,
    catalyst_eg, smoothed_agda, ds_gda, adam, rmsprop, extra_adam, optimistic_adam, lookahead_adam,
    smoothed_adam, smoothed_rmsprop,
  ]
  refine.arena: 3  # The version. Raise it, here and in arena_check.yaml, if results become incomparable.
  search: refine
  seed: [0, 1, 2]
  refine.own_seeds: true
  refine.repeats: 2
  refine.held_out: fresh_ten
  refine.store_winners: false
  wandb.mode: disabled

tracks:  # Each problem, and its kind.
  functions:
    label: test-function
    problems:
      separating: exact; nonconvex and strongly concave
      quadratic: noisy; badly scaled along its axes
      forsaken: exact; a limit cycle in a box
      bilinear: exact; a pure rotation
      matrix_game: exact; two simplices
      pl_game: noisy; nonconvex and nonconcave
      pl_finite_sum: a singular finite sum
      wgan_linear: a GAN with four numbers
  learning:
    label: learning
    problems:
      auc_cancer: a linear model, one dual number
      dro_logistic: a weight for each example
      group_dro: a network against weights for classes
      deep_auc: a network on imbalanced classes
      wgan_neural: a network against a quadratic critic
      gan_ring: two networks with a loss each
      iv_regression: a network against a learnt moment
      neural_transport: a map against a potential

grids:  # scripts/update_arena.py --ladders gives the ladders.
  separating: &separating
    <<: &functions {instance: rotated, refine.axis: log, trials: 256, rows: 50, gradient_calls: 2000}
    problem: separating
    refine.ladder: "[0.029,2.9e-08]"
  quadratic: &quadratic
    <<: *functions
    problem: quadratic
    problem.kappa: 100
    problem.sigma: 0.01
    instance: shifted  # It is badly scaled along its axes, and keeps them on purpose.
    gradient_calls: 4000
    refine.ladder: "[0.24,0.00036]"
  forsaken: &forsaken
    <<: *functions
    problem: forsaken
    problem.upper: 3.5  # The middle of the usual box lies inside the limit cycle.
    gradient_calls: 1000
    refine.ladder: "[0.026,2.6e-08]"
  bilinear: &bilinear
    <<: *functions
    problem: bilinear
    problem.n: 8
    gradient_calls: 500
    refine.ladder: "[0.19,1.9e-07]"
  matrix_game: &matrix_game
    <<: *functions
    problem: matrix_game
    problem.n: 10
    refine.ladder: "[0.00074,7.4e-10]"
  pl_game: &pl_game
    <<: *functions
    problem: pl_game
    problem.dimension: 10
    gradient_calls: 1000
    refine.ladder: "[57,0.36]"
  pl_finite_sum: &pl_finite_sum
    <<: *functions
    problem: pl_finite_sum
    problem.examples: 200
    problem.batch_size: 8
    refine.ladder: "[0.074,7.4e-08]"
  wgan_linear: &wgan_linear
    <<: *functions
    problem: wgan_linear
    problem.batch_size: 32
    refine.ladder: "[0.022,2.2e-08]"
  auc_cancer: &auc_cancer
    <<: &learning
      hardware.precision: float32
      problem.batch_size: 16
      refine.axis: linear
      trials: 128
      rows: 16
      gradient_calls: 4000
    problem: auc_cancer
    problem.suboptimality: true
    refine.ladder: "[0.17,0.0014]"
  dro_logistic: &dro_logistic
    <<: *learning
    problem: dro_logistic
    gradient_calls: 2000
    refine.ladder: "[0.0018,8.3e-06]"
  group_dro: &group_dro
    <<: *learning
    problem: group_dro
    problem.hidden: 8
    gradient_calls: 2000
    refine.ladder: "[0.23,0.92]"
  deep_auc: &deep_auc
    <<: *learning
    problem: deep_auc
    problem.hidden: 4
    gradient_calls: 2000
    refine.ladder: "[0.661,0.976]"
  wgan_neural: &wgan_neural
    <<: *learning
    problem: wgan_neural
    refine.ladder: "[0.0018,1e-07]"
  gan_ring: &gan_ring
    <<: *learning
    problem: gan_ring
    problem.hidden: 8
    problem.loss: non_saturating
    gradient_calls: 2000
    refine.ladder: "[0.89,0.24]"
  iv_regression: &iv_regression
    <<: *learning
    problem: iv_regression
    refine.ladder: "[0.94,0.011]"
  neural_transport: &neural_transport
    <<: *learning
    problem: neural_transport
    problem.hidden: 8
    refine.ladder: "[1.2,0.013]"
  separating_small: {<<: [&small {trials: 16, refine.repeats: 4}, *separating]}
  quadratic_small: {<<: [*small, *quadratic]}
  forsaken_small: {<<: [*small, *forsaken]}
  bilinear_small: {<<: [*small, *bilinear]}
  matrix_game_small: {<<: [*small, *matrix_game]}
  pl_game_small: {<<: [*small, *pl_game]}
  pl_finite_sum_small: {<<: [*small, *pl_finite_sum]}
  wgan_linear_small: {<<: [*small, *wgan_linear]}
  auc_cancer_small: {<<: [*small, *auc_cancer]}
  dro_logistic_small: {<<: [*small, *dro_logistic]}
  group_dro_small: {<<: [*small, *group_dro]}
  deep_auc_small: {<<: [*small, *deep_auc]}
  wgan_neural_small: {<<: [*small, *wgan_neural]}
  gan_ring_small: {<<: [*small, *gan_ring]}
  iv_regression_small: {<<: [*small, *iv_regression]}
  neural_transport_small: {<<: [*small, *neural_transport]}

tools:  # Added to the space of every method that can use them.
  ema_decay: 0,0.7,0.93,0.98,0.996      # of the average that is judged; 0 is the last iterate
  decay: tag(log,zero,interval(1e-3,1))  # of the stepsizes; 0 keeps them constant
  order: x_first,y_first
declared:  # An entry's sentence says so if it changes these options, which the arena does not tune.
  {clip: null, schedule: constant, warmup: 0, weight_decay: 0, y_steps: 1}
reference: agda  # The standings give each method's gap to this one.
smoothed: {smoothed_agda: agda, smoothed_adam: adam, smoothed_rmsprop: rmsprop}

spaces:  # These replace the built-in methods' own. Any other method brings its space: table.
  gda: &steps
    tau1: tag(log,interval(1e-3,100))
    tau2: tag(log,interval(1e-3,100))
  stoc_gda: *steps
  agda: *steps
  multi_gda: *steps
  alset: *steps
  extragradient: *steps
  optimistic_gda: *steps
  spider_gda: *steps
  feg:
    <<: *steps
    rho: "0,0,0,-0.001,-0.01,-0.1"
  agraal:
    <<: *steps
    phi: interval(1.1,1.6)
  alex_gda:
    <<: *steps
    gamma: interval(1,4)
    delta: interval(1,4)
  eg_plus:
    <<: *steps
    lam: &share tag(log,interval(0.01,1))
  sga:
    <<: *steps
    lam: &weight tag(log,zero,interval(0.01,100))
    align: "true,false"
  lookahead_agda:
    <<: *steps
    alpha: &kept interval(0.1,1)
  storm_gda:
    <<: *steps
    a: tag(log,interval(1e-3,1))
  sapd_plus:
    <<: *steps
    theta: interval(0,0.99)
    mu_x: *weight
  catalyst_eg: &catalyst  # It is not told a problem's l and mu, since no other method is.
    <<: *steps
    l: tag(log,interval(0.01,10))
    mu: tag(log,interval(1e-4,0.01))
    beta: *share
    max_inner: "3,30"
  catalyst_agda:
    <<: *catalyst
    exact_gap: "false"
  smoothed_agda: &smoothed
    <<: *steps
    p: *weight
    beta: *share
  ds_gda:
    <<: *smoothed
    q: *weight
    gamma: *share
  tiada:
    <<: *steps
    per_coordinate: "true,false"
  neada:
    <<: *steps
    inner_rate: *share
  rmsprop: &rmsprop
    lr: tag(log,interval(1e-4,10))
    lr_y: tag(log,interval(1e-4,10))
    beta2: "0.5,0.9,0.99,0.999"
  adam: &adam
    <<: *rmsprop
    beta1: interval(0,0.9)
  extra_adam: *adam
  optimistic_adam: *adam
  lookahead_adam:
    <<: *adam
    alpha: *kept
  smoothed_rmsprop:
    <<: *rmsprop
    gamma: &pull tag(log,zero,interval(0.01,1))
    beta: *share
  smoothed_adam:
    <<: *adam
    gamma: *pull
    beta: *share
