# Distributionally robust training on digits. Needs scikit-learn.
defaults: [/RobustDigits@_here_, _self_]
name: dro_digits
display:
  label: Robust digits
  metrics:
    validation_loss: validation loss
    test_accuracy: test accuracy
    test_attacked_accuracy: test accuracy under attack
  results: [test_accuracy, test_attacked_accuracy]
  figure: dro
  baseline: {label: ordinary training, settings: {robust: false}}
steps: 300
gamma: 1            # the penalty on perturbations
robust: true        # false is ordinary training
attack_radius: 0.5  # of the test attack
presets: {tau1: 0.5, tau2: 0.2, lr: 0.01, p: 0.5, beta: 0.5, l: 0.25, mu: 0.25, max_inner: 10}
