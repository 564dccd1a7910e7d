# Nonconvex in x and strongly concave in y, with a chosen condition number.
defaults: [/Quadratic@_here_, _self_]
name: quadratic
display: {label: Quadratic, metrics: {distance: squared distance}}
steps: 2000
kappa: 10
sigma: 0  # the noise in each gradient
presets:
  tau1: 0.02
  tau2: 0.5
  lr: 0.01  # x needs a slower pace than y here, so methods with one shared rate run away
  p: 2
  beta: 0.5
  catalyst_agda: {tau1: 0.25}
  catalyst_eg: {tau1: 0.25, tau2: 0.25}
  tiada: {tau2: 1}
