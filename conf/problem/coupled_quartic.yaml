# Both players curve the wrong way at the solution. Seeds 0 to 11 start on the box's edge.
defaults: [/CoupledQuartic@_here_, _self_]
name: coupled_quartic
display: {label: Coupled quartic, metrics: {distance: squared distance}}
steps: 100000
presets:  # Zheng et al.'s
  tau1: 0.02
  tau2: 0.005
  lr: 0.01
  p: 22
  beta: 1e-4
  ds_gda: {tau1: 0.002, tau2: 0.02, p: 5, q: 22, beta: 2e-4, gamma: 2e-4}
