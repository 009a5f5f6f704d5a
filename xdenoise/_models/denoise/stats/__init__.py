"""Statistics that the estimators share: subspaces, canonical correlations and rank tests."""
