"""QMCPy's multilevel methods on the Asian call."""

import qmcpy

MARKET = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}


def asian(method, coarsest, replications, tol):
    """With no `replications`, the points are pseudo-random."""

    def estimate(seed):
        if replications:
            points = qmcpy.DigitalNetB2(seed=seed, replications=replications)
        else:
            points = qmcpy.IIDStdUniform(seed=seed)
        option = qmcpy.FinancialOption(points, "ASIAN", d_coarsest=coarsest, **MARKET)
        return getattr(qmcpy, method)(option, rmse_tol=tol).integrate()[0], None

    return estimate
