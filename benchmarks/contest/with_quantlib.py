"""QuantLib's engines for a Heston call that expires in a year."""

import QuantLib as ql


def _call(scheme, x0, strike, rate, v0, kappa, theta, sigma, rho):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    flat = (ql.FlatForward(today, level, ql.Actual365Fixed()) for level in (rate, 0.0))
    curves = map(ql.YieldTermStructureHandle, flat)
    start, scheme = ql.QuoteHandle(ql.SimpleQuote(x0)), getattr(ql.HestonProcess, scheme)
    process = ql.HestonProcess(*curves, start, v0, kappa, theta, sigma, rho, scheme)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    return process, ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))


def simulation(parameters, points, scheme, steps, paths):
    """`points` is "pr" for antithetic pairs of pseudo-random paths, or "ld" for Sobol points."""
    process, option = _call(scheme, **parameters)
    random = points == "pr"
    settings = {"timeSteps": steps, "requiredSamples": paths, "antitheticVariate": random}

    def estimate(seed):
        option.setPricingEngine(ql.MCEuropeanHestonEngine(process, points, seed=seed, **settings))
        return option.NPV(), option.errorEstimate() if random else None

    return estimate


def formula(parameters):
    """Fang and Oosterlee's own cosine expansion."""
    process, option = _call("FullTruncation", **parameters)

    def estimate(seed):
        option.setPricingEngine(ql.COSHestonEngine(ql.HestonModel(process)))
        return option.NPV(), None

    return estimate
