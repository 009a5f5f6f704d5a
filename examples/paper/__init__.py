"""The studies of Wouters and Diks, with the canonical estimator beside their methods."""
