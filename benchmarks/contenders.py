"""Fit plus reconstruction, by us and by our peers. Each peer is given the true rank."""

import numpy as np
import xarray as xr

import xdenoise

RANK = 4


def _labelled(values, chunks):
    coords = {"time": np.arange(values.shape[0]), "cell": np.arange(values.shape[1])}
    array = xr.DataArray(values, coords, name="values")
    if chunks is None:
        return array
    import dask.array

    return array.copy(data=dask.array.from_array(values, chunks, name=False))


def optimal(values, chunks):
    return xdenoise.optimal(_labelled(values, chunks)).denoised.values


def published(values, chunks):
    return xdenoise.optimal(_labelled(values, chunks), estimator="wouters-diks").denoised.values


def scikit_learn(values, chunks):
    """Its own choice of solver: the covariance for a tall panel, randomised for the others."""
    from sklearn.decomposition import PCA

    model = PCA(RANK, random_state=0)
    return model.inverse_transform(model.fit_transform(values))


def xeofs(values, chunks):
    from xeofs.single import EOF

    model = EOF(n_modes=RANK, random_state=0).fit(_labelled(values, chunks), dim="time")
    return model.inverse_transform(model.scores()).transpose("time", "cell").values


def dynamic_factor(values, chunks):
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    model = DynamicFactorMQ(
        values.astype(float), factors=1, factor_multiplicities=RANK, factor_orders=2,
        idiosyncratic_ar1=False,
    )  # fmt: skip
    return model.fit(disp=False).predict(information_set="smoothed")


def floor(values, chunks):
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
