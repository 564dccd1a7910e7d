# A small conv net that maximises the AUC on imbalanced classes. The digits need scikit-learn.
defaults: [/DeepAUC@_here_, _self_]
name: deep_auc
display:
  label: Deep AUC
  metrics: {validation_auc: validation AUC, test_auc: test AUC}
  results: [test_auc]
steps: 1000
batch_size: 64
path: null      # a folder with the IDX files of Fashion-MNIST; null takes the 8 x 8 digits
positives: 0.1  # their share of the training images
presets: {tau1: 1, tau2: 1, lr: 0.003, p: 0.2, beta: 0.5, l: 0.1, mu: 0.1, max_inner: 10, rows: 30}
