"""diffrax on the double well: jitted, in float64, with its cheapest Brownian path.

A batch of paths is solved as one diagonal system, and `vmap` gives each an antithetic twin.
"""

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

jax.config.update("jax_enable_x64", True)

BATCH = 2**13


def double_well(solver, steps, pairs):
    batches = -(-pairs // BATCH)
    shape = (pairs // batches,)
    area = diffrax.BrownianIncrement if solver == "Heun" else diffrax.SpaceTimeLevyArea

    def solve(key, sigma):
        def diffusion(t, x, args):
            return lineax.DiagonalLinearOperator(jnp.full(shape, sigma))

        noise = diffrax.ControlTerm(diffusion, diffrax.UnsafeBrownianPath(shape, key, area))
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, args: x - x**3), noise)
        span = {"t0": 0.0, "t1": 2.0, "dt0": 2 / steps, "y0": jnp.ones(shape)}
        lean = {"adjoint": diffrax.ForwardMode(), "max_steps": steps, "throw": False}
        return diffrax.diffeqsolve(terms, getattr(diffrax, solver)(), **span, **lean).ys[0]

    @jax.jit
    def moments(seed, batch):
        key = jax.random.fold_in(jax.random.key(seed), batch)
        twins = jax.vmap(solve, (None, 0))(key, jnp.array([0.7, -0.7]))
        payoffs = (twins**2).mean(axis=0)
        return jnp.stack([payoffs.mean(), payoffs.var()])

    def estimate(seed):
        mean, variance = np.mean([moments(seed, batch) for batch in range(batches)], axis=0)
        return mean, (variance / pairs) ** 0.5

    return estimate
