# Two small networks that recover a causal effect from confounded data.
defaults: [/IVRegression@_here_, _self_]
name: iv_regression
display: {label: IV regression, metrics: {error: squared error}}
steps: 2000
presets: {tau1: 0.01, tau2: 0.03, lr: 0.003, p: 1, beta: 0.5, l: 1, mu: 0.1, max_inner: 10}
