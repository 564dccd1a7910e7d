# The evidence for the table of claims. Each ablation starts from protocol=code and takes one
# setting from protocol=text.
defaults: [rates, _self_]
grids:
  tuning:
    <<: &wgans
      problem: wgan_linear,wgan_neural
      optimizer: agda,smoothed_agda,adam,rmsprop
      seeds: fresh
    protocol: code,text
    search: grid
    seeds: five
    confirm: fresh
  stated_code: {<<: *wgans, protocol: code}
  stated_text: {<<: *wgans, protocol: text, problem: wgan_linear}
  caption_rmsprop:
    <<: *wgans
    problem: wgan_linear
    protocol: code,text
    optimizer: rmsprop
    optimizer.beta2: 0.5
  regression:
    <<: &regression
      problem: robust_regression
      problem.batch_size: 100,1000
      problem.offset_seed: null  # Each seed draws both players' starts.
      optimizer: agda,smoothed_agda
      protocol: code
      seeds: fresh_three  # Full-batch runs are most of the audit's time.
      keep_state: false
    protocol: code,text
    seeds: fresh_ten
  regression_targets:  # Figure 3's runs, from which the targets for speed are set.
    problem: robust_regression
    problem.batch_size: 100,1000
    optimizer: agda,smoothed_agda
    protocol: code,text
    seeds: three
    keep_state: false

  wgan_order: {<<: *wgans, protocol: code, optimizer.order: x_first}
  wgan_batch: {<<: *wgans, protocol: code, protocol.shared_batch: false}
  wgan_noise: {<<: *wgans, protocol: code, problem.shared_noise: false}
  agda_stepsizes:
    <<: &stepsizes {problem: wgan_linear, protocol: code, seeds: fresh, optimizer.tau1: 0.5}
    optimizer: agda
    optimizer.tau2: 1
  smoothed_stepsizes: {<<: *stepsizes, optimizer: smoothed_agda, optimizer.tau2: 0.5}

  regression_order: {<<: *regression, optimizer.order: x_first}
  regression_batch: {<<: *regression, problem.batch_size: 100, protocol.shared_batch: false}
  regression_scale: {<<: *regression, problem.scale: 0.5}
  regression_lam: {<<: *regression, problem.lam: 1}
  regression_p: {<<: *regression, optimizer: smoothed_agda, optimizer.p: 10}
