"""A drug's trough level after a week of daily doses, among patients whose clearance varies."""

from scipy import stats

import umlmc

VOLUME, DOSE, EFFECTIVE = 40.0, 200.0, 1.0  # litres, mg, and the least useful level in mg/L

level = umlmc.SDE(
    drift=lambda t, c, p: -p.clearance / VOLUME * c,
    diffusion=lambda t, c, p: 0.05 * c,
    x0=0.0,
    horizon=168.0,  # hours. It ends just before the eighth dose would come
    payoff=lambda c, p: (c, c * c, c < EFFECTIVE),
    parameters={"clearance": stats.lognorm(0.3, scale=2.0)},  # L/h, drawn once for each patient
    jumps=umlmc.Jumps(times=range(0, 168, 24), size=DOSE / VOLUME),
)
trough = umlmc.estimate(level, rtol=0.003, rng=1)
spread = trough.apply(lambda m: (m[1] - m[0] ** 2) ** 0.5)
print(f"mean trough  {trough.mean[0]:.4f} ± {trough.standard_error[0]:.4f} mg/L")
print(f"deviation    {spread.mean:.4f} ± {spread.standard_error:.4f} mg/L")
print(f"underdosed   {trough.mean[2]:.2%} ± {trough.standard_error[2]:.2%}")
