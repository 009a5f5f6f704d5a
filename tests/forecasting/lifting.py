def lift(factors, fit):
    return fit.time_mean.values + factors @ fit.basis.values
