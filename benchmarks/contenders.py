"""Fit plus reconstruction, by us and by our peers. Each peer is given the true rank.

Each takes a numpy or a dask array, and returns one of the same kind with every value computed.
"""

from functools import partial

import numpy as np
import xarray as xr

import xdenoise

RANK = 4
LABEL_STEPS = 400


def _labelled(values):
    coords = {"time": np.arange(values.shape[0]), "cell": np.arange(values.shape[1])}
    return xr.DataArray(values, coords, name="values")


def ours(method, values, **settings):
    return getattr(xdenoise, method)(_labelled(values), **settings).denoised.persist().data


def by_label(method, values):
    """Treat every `LABEL_STEPS` steps as a panel of their own."""
    panels = values.reshape(-1, min(LABEL_STEPS, len(values)), values.shape[1])
    array = xr.DataArray(panels, dims=("label", "time", "cell"))
    denoised = getattr(xdenoise, method)(array, space="cell").denoised
    return denoised.persist().data.reshape(values.shape)


def scikit_learn_loop(values):
    panels = np.split(values, max(len(values) // LABEL_STEPS, 1))
    return np.concatenate([scikit_learn(panel) for panel in panels])


def rolling_mean(values):
    return _labelled(values).rolling(time=5, center=True, min_periods=1).mean().data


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


CONTENDERS = {
    "optimal": partial(ours, "optimal"),
    "optimal, noise_memory=365": partial(ours, "optimal", noise_memory=365),
    "optimal, published": partial(ours, "optimal", estimator="wouters-diks"),
    "optimal by label": partial(by_label, "optimal"),
    "smooth by label": partial(by_label, "smooth"),
    "smooth": partial(ours, "smooth"),
    "PCA": scikit_learn,
    "loop of PCAs": scikit_learn_loop,
    "rolling mean": rolling_mean,
    "xeofs": xeofs,
    "DynamicFactorMQ": dynamic_factor,
}
