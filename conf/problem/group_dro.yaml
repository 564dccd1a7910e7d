# A small conv net against an adversary who reweights the classes. The digits need scikit-learn.
defaults: [/GroupDRO@_here_, _self_]
name: group_dro
display:
  label: Group DRO
  metrics:
    validation_worst_group_accuracy: worst group's validation accuracy
    test_worst_group_accuracy: worst group's test accuracy
    validation_accuracy: validation accuracy
    test_accuracy: test accuracy
  results: [test_worst_group_accuracy, test_accuracy]
steps: 1000
batch_size: 64
path: null  # a folder with the IDX files of Fashion-MNIST; null takes the 8 x 8 digits
presets: {tau1: 0.2, tau2: 0.003, lr: 0.003, p: 1, beta: 0.5, l: 0.5, mu: 0.1, max_inner: 10, rows: 30}
