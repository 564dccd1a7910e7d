# A 500-256-64-1 ReLU network against targets that an adversary may move.
defaults: [/RobustRegression@_here_, _self_]
name: robust_regression
display: {label: Regression}
steps: 2000
batch_size: 100  # 1000 is the full batch
scale: ${preset:scale,1}
lam: ${preset:lam,1.005}
offset_seed: 123  # of y's start, as in Figure 3; null draws it from each run's seed
presets: {tau1: 5e-4, tau2: 5, lr: 1e-3, beta: 0.5, l: 10, mu: 1e-5}
