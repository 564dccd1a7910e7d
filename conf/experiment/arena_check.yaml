# Three larger problems, which show whether the arena's tracks predict. See docs/arena.md.
common:
  # Every fourth method of the learning track after a large search, from the first to the last.
  optimizer: [alex_gda, sapd_plus, smoothed_rmsprop, lookahead_adam, adam, neada, catalyst_eg, agraal]
  refine.arena: 3
  search: halving
  trials: 27
  seed: [0]
  refine.own_seeds: true
  refine.repeats: 1
  refine.held_out: fresh_three
  refine.store_winners: false
  hardware.precision: float32
  rows: 2
  wandb.mode: disabled

grids:
  group_dro:
    problem: group_dro
    problem.path: ${oc.env:FASHION_MNIST,/usr/share/datasets/fashion-mnist}
    gradient_calls: 1800
  gan_digits:
    problem: gan_digits
    gradient_calls: 1800
  dro_digits:
    problem: dro_digits
    gradient_calls: 900
