"""Fit plus reconstruction, by us and by our peers. Each peer is given the true rank.

Each takes a numpy or a dask array, and returns one of the same kind with every value computed.
"""

import numpy as np
import xarray as xr

import xdenoise

RANK = 4


def _labelled(values):
    coords = {"time": np.arange(values.shape[0]), "cell": np.arange(values.shape[1])}
    return xr.DataArray(values, coords, name="values")


def optimal(values):
    return xdenoise.optimal(_labelled(values)).denoised.persist().data


def published(values):
    return xdenoise.optimal(_labelled(values), estimator="wouters-diks").denoised.values


def scikit_learn(values):
    """Its own choice of solver: the covariance for a tall panel, randomised for the others."""
    from sklearn.decomposition import PCA

    model = PCA(RANK, random_state=0)
    return model.inverse_transform(model.fit_transform(values))


def xeofs(values):
    from xeofs.single import EOF

    model = EOF(n_modes=RANK, random_state=0).fit(_labelled(values), dim="time")
    return model.inverse_transform(model.scores()).transpose("time", "cell").persist().data


def dynamic_factor(values):
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    model = DynamicFactorMQ(
        values.astype(float), factors=1, factor_multiplicities=RANK, factor_orders=2,
        idiosyncratic_ar1=False,
    )  # fmt: skip
    return model.fit(disp=False).predict(information_set="smoothed")


def floor(values):
    """One Gram product on the short side, and one copy."""
    short = values if values.shape[0] < values.shape[1] else values.T
    np.matmul(short, short.T)
    return values.copy()


CONTENDERS = {
    "xdenoise": optimal,
    "xdenoise, published": published,
    "scikit-learn": scikit_learn,
    "xeofs": xeofs,
    "DynamicFactorMQ": dynamic_factor,
    "floor": floor,
}
