"""Methods for `lasso`, `logistic` and `svm`."""
