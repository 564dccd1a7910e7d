# Logistic regression against an adversary who reweights the examples. Needs scikit-learn.
defaults: [/RobustLogistic@_here_, _self_]
name: dro_logistic
display:
  label: Robust logistic regression
  metrics:
    grad_phi_norm: primal gradient norm
    phi: primal value
    train_accuracy: training accuracy
    test_accuracy: test accuracy
  results: [train_accuracy]
steps: 2000
batch_size: 32
path: null       # a LIBSVM file with two classes; null takes the breast-cancer data
test_path: null  # another, on which to measure the accuracy
presets: {tau1: 1, tau2: 0.003, lr: 1e-3, p: 0.1, beta: 0.5, l: 0.05, mu: 0.05, max_inner: 10}
