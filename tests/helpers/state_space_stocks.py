"""Stocks that follow Pedersen & Berg's (2017) equations, written apart from the estimator."""

import numpy as np

import mse

MSY, B0, SIGMA_B, SIGMA_F, SIGMA_INDEX, SIGMA_CATCH = 100, 1000, 0.1, 0.2, 0.15, 0.1
# Bordet & Rivest's (2014) reference points, for n = 2.
B_MSY = B0 / 2 * (1 - SIGMA_B**2 / (0.2 * 1.8**2))
F_MSY = 0.2 - 0.8 / 1.8**2 * SIGMA_B**2


def simulated(seed, years=50, steps=16, sigma_f=SIGMA_F):
    """Return the data, and the last year's truth. F is drawn again until the stock lasts."""
    rng, dt = np.random.default_rng(seed), 1 / steps
    while True:
        f = 0.15 * np.exp(np.cumsum(rng.normal(0, sigma_f * dt**0.5, years * steps)))
        b = [0.8 * B0]
        for each, noise in zip(f[:-1], rng.normal(0, SIGMA_B * dt**0.5, len(f)), strict=False):
            rate = 4 * MSY / B0 * (1 - b[-1] / B0) - each - SIGMA_B**2 / 2
            b.append(b[-1] * np.exp(rate * dt + noise))
        if min(b) > 0.01 * B0:
            break
    b, f = np.reshape(b, (years, steps)), f.reshape(years, steps)
    data = mse.Data(
        years=range(2025 - years, 2025),
        catch=(b * f).mean(axis=1) * rng.lognormal(0, SIGMA_CATCH, years),
        index=0.01 * b[:, 0] * rng.lognormal(0, SIGMA_INDEX, years),
    )
    return data, {"b_over_bref": b[-1, 0] / B_MSY, "f_over_fref": f[-1].mean() / F_MSY, "msy": MSY}
