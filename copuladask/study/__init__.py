"""A study as it is fitted: responses, events, covariates, counts and folds."""
