_target_: old_problem.ShiftedSine
name: old_problem
steps: 1000
lam: 2
batch_size: 32
presets: {tau1: 0.05, tau2: 0.1, lr: 1e-2}  # default stepsizes on this problem
