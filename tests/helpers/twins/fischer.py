"""The closed loop of Fischer et al. (2021) in plain NumPy, with a row for each replicate.

It shares no code with the product. It can also do what no strategy can: take the first advice's
trigger from an index that is not yet in the data.
"""

import numpy as np


def risks(life, ages, points, derived, normals, *, capped, looks_ahead):
    """Return each replicate's share of the 50 managed years under Blim.

    `normals` holds the errors of recruitment, the index and the mean length, by year from 0 to 151
    and by replicate.
    """
    replicates = normals.shape[2]
    recruit_error = np.exp(0.6 * normals[0])
    index_error, length_error = np.exp(0.2 * normals[1:])
    weight, m, maturity, selectivity = ages[["weight", "m", "maturity", "selectivity"]].T.to_numpy()
    length = (weight / life["weight_a"]) ** (1 / life["weight_b"])
    is_measured = length > derived["lc"]
    q = 1 / (1 + np.exp(life["max_age"] / 10 - ages["age"].to_numpy()))
    past_f = np.geomspace(0.5 * points["fbar"]["msy"], 0.8 * points["fbar"]["crash"], 26)

    def landed(numbers, f):
        fishing = f[:, None] * selectivity
        return numbers * fishing / (fishing + m) * -np.expm1(-fishing - m)

    def f_that_lands(numbers, quota):
        f = np.zeros(replicates)
        for _ in range(8):  # Newton's method, which rises to the answer from below
            catch = landed(numbers, f) @ weight
            slope = (landed(numbers, f + 1e-6) @ weight - catch) / 1e-6
            f = np.clip(f + (quota - catch) / np.maximum(slope, 1e-300), 0, 5)
        return f

    # 75 years of steady fishing leave no trace of the start.
    survival = np.exp(-np.concatenate([[0], np.cumsum(m)[:-1]]))
    numbers = np.tile(points["recruits"]["virgin"] * survival, (replicates, 1))
    index, mean_length, catch, spawners = np.zeros((4, 151, replicates))
    quota = None
    for year in range(1, 151):
        if year > 100 and year % 2:
            seen = year - 2
            lowest = index[50 : 101 if looks_ahead else min(seen, 100) + 1].min(axis=0)
            b = np.minimum(index[seen] / (1.4 * lowest), 1)
            r = index[seen - 1 : seen + 1].mean(axis=0) / index[seen - 4 : seen - 1].mean(axis=0)
            previous = catch[99] if quota is None else quota
            held_to = catch[100] if quota is None and looks_ahead else previous
            quota = previous * r * mean_length[seen] / derived["lref"] * b
            if capped:
                quota = np.where(b < 1, quota, np.clip(quota, 0.7 * held_to, 1.2 * held_to))
        f = np.full(replicates, past_f[min(max(year - 75, 0), 25)])
        if quota is not None:
            f = f_that_lands(numbers, quota)

        z = f[:, None] * selectivity + m
        fish = landed(numbers, f)
        catch[year] = fish @ weight
        measured = fish * is_measured + 1e-300
        mean_length[year] = measured @ length / measured.sum(axis=1) * length_error[year]
        index[year] = numbers @ (weight * q) * index_error[year]
        spawners[year] = (numbers * np.exp(-z * life["spawning_time"])) @ (weight * maturity)
        survivors = numbers * np.exp(-z)
        recruits = life["bh_alpha"] * spawners[year] / (life["bh_beta"] + spawners[year])
        numbers = np.column_stack([recruits * recruit_error[year + 1], survivors[:, :-1]])
        numbers[:, -1] += survivors[:, -1]

    has_collapsed = np.logical_or.accumulate(spawners[101:] < 1)
    return (has_collapsed | (spawners[101:] < life["blim"])).mean(axis=0)
