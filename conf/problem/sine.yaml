# x^2 + 3 sin^2(x) sin^2(y) - 4y^2 - 10 sin^2(y): nonconvex, nonconcave, and PL.
defaults: [/Sine@_here_, _self_]
name: sine
display: {label: Sine, metrics: {distance: squared distance}}
steps: 2000
sigma: 0  # the noise in each gradient
presets: {tau1: 0.01, tau2: 0.01, lr: 0.01, p: 56, beta: 0.5}
