# A quadratic on which tuned AGDA needs kappa^2 steps, and tuned Smoothed-AGDA kappa.
defaults: [/Separating@_here_, _self_]
name: separating
display: {label: Separating quadratic, metrics: {distance: squared distance}}
steps: 2000
kappa: 10
sigma: 0  # the noise in each gradient
presets:
  tau1: 0.02
  tau2: 0.5
  lr: 0.01
  p: 2
  beta: 0.5
  smoothed_agda: {tau1: 0.25}
  ds_gda: {tau1: 0.25}
  catalyst_agda: {tau1: 0.25}
  catalyst_eg: {tau1: 0.25, tau2: 0.25}
  tiada: {tau2: 1}
