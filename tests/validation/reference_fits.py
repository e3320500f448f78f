"""Scenarios for the public data sets that the fit is checked on."""

import pandas as pd

POUNDS = 0.45359237


def cod(reference):
    """Pacific cod, with the life history that SAMtool was given, but no prior on any q."""
    pairs = pd.read_csv(reference / "cod" / "draws.csv")
    stock = {"linf": 95.51, "k": 0.19, "t0": -0.81, "weight_a": 6.72e-6, "weight_b": 3.11}
    stock |= {"max_age": 10, "plus_group": True, "sigma_r": 0.8, "l50": 35}
    stock |= {"at_age": {"age": list(range(11)), "maturity": [0, 0, *[1] * 9]}}
    stock["m"] = {"lognormal": [pairs["M"].median(), pairs["M"].std() / pairs["M"].mean()]}
    stock["steepness"] = {"normal": [pairs["h"].mean(), pairs["h"].std()], "bounds": [0.25, 0.99]}
    data = {
        "files": [str(reference / "cod" / "series.csv")],
        "catch_unit": "t",
        "errors": "relative",
    }
    return {
        "data": data | {"mean_weight_cv": 0.2},
        "stock": stock,
        "fishery": {"at_age": {"age": list(range(11)), "selectivity": [0, 0, *[1] * 9]}},
        "operating_model": {"step": "year"},
        "metrics": {"depletion": "spawning"},
    }


def cod_as_in_samtool(reference):
    """The same with SAMtool's terms: indices of spawners, and its priors on two surveys' q."""
    scenario = cod(reference)
    names = ("HSMSAS", "SYN_QCS", "SYN_HS", "CPUE_Hist", "CPUE_Modern")
    sources = scenario["data"]["sources"] = {each: {"measures": "spawning"} for each in names}
    for name, q in {"SYN_QCS": 0.408, "SYN_HS": 0.0655}.items():
        sources[name]["catchability"] = {"lognormal": [q, 0.3]}
    return scenario


def swordfish(reference):
    """South Atlantic swordfish, with round figures for its life history, in cm."""
    files = [str(reference / "swordfish" / f"{each}SWO_SA.csv") for each in ("Catch", "cpue", "se")]
    stock = {
        "linf": 240,
        "k": 0.185,
        "t0": -1.4,
        "max_age": 25,
        "l50": 156,
        "l95": 180,
        "sigma_r": 0.4,
    }
    stock |= {"m": {"lognormal": [0.2, 0.2]}, "steepness": {"uniform": [0.6, 0.95]}}
    return {
        "data": {"files": files},
        "stock": stock,
        "fishery": {"selectivity": {"sl50": 120, "sl95": 150}},
    }


def gag(reference, folder):
    """South Atlantic gag: write its data as a user would have them, and return the scenario.

    The size limit was 508 mm from 1992, and 610 mm from 1999. Fish were released before either,
    so the hook fleets' discards have a selectivity of their own, which they share.
    """
    source = reference / "gag"
    years, ages = (
        pd.read_csv(source / "time_series.csv", index_col="year").loc[:2019],
        pd.read_csv(source / "at_age.csv"),
    )
    units = {"cHL": "1000 lb", "cDV": "1000 lb", "rHB": "thousands", "rGN": "thousands"}
    catches = {f"{name} landings ({unit})": years[f"L.{name}.ob"] for name, unit in units.items()}
    catches |= {f"{e} discards (thousands)": years[f"D.{e}.ob"] for e in ("cHL", "rHB", "rGN")}
    pd.DataFrame(catches).to_csv(folder / "catch.csv")
    indices = {}
    for name in ("rHB", "sVD"):
        indices |= {
            f"index {name}": years[f"U.{name}.ob"],
            f"index {name} cv": years[f"cv.U.{name}"],
        }
    pd.DataFrame(indices).dropna(how="all").to_csv(folder / "indices.csv")
    for path in source.glob("?comp.*.csv"):
        table = pd.read_csv(path, index_col=0).rename_axis("year")
        sizes = years[path.name.replace("ob.csv", "n")].loc[table.index].to_numpy()
        table.assign(nsamp=sizes).to_csv(folder / path.name.replace(".D.", ".discards."))
    schedule = {
        "age": ages["age"],
        "length": ages["length"],
        "weight": ages["wgt.mt"] * 1000,
        "spawning": ages["reprod"] * 1000,
        "m": ages["M"],
    }

    def gear(**more):
        return {
            "sl50": {"uniform": [250, 1100]},
            "width": {"lognormal": [150, 0.5], "bounds": [20, 400]},
        } | more

    landed = {
        "at_age": {
            "age": ages["age"].tolist(),
            "weight": (ages["gutwgt.wgted.L.klb"] * 1000 * POUNDS).tolist(),
        }
    }
    dome, angling = (
        {"at_linf": {"uniform": [0.01, 1]}, "sl50": {"uniform": [250, 750]}},
        {"catch_in": "numbers", "release_mortality": 0.25},
    )
    # The dome may be of any width: its height at linf is uncertain by many powers of ten.
    discarded = gear(
        sl50={"uniform": [200, 600]}, at_linf={"lognormal": [1e-4, 1e6], "bounds": [1e-20, 1]}
    )
    hooks = {"discard_rate": {"lognormal": [0.5, 3], "bounds": [0, 50]}}
    return {
        "data": {
            "files": sorted(str(each) for each in folder.glob("*.csv")),
            "catch_unit": "1000 lb",
            "sources": {
                "index rHB": {"fleet": "rHB", "timing": 0.5},
                "sVD": {
                    "selectivity": {"sl50": 410, "sl95": 500},
                    "measures": "numbers",
                    "timing": 0.5,
                },
                "sCT": {"selectivity": gear(**dome), "timing": 0.5},
            },
        },
        "stock": {
            "at_age": {name: values.tolist() for name, values in schedule.items()},
            **{"plus_group": True, "spawning_time": 0.315, "cv_linf": 0.174, "sigma_r": 0.44},
            "steepness": {"uniform": [0.6, 0.99]},
        },
        "fishery": {
            "discard_selectivity": discarded,
            "history": {"initial_f": 0.03, "min_length": {"1992": 508, "1999": 610}},
        },
        "fleets": {
            "cHL": {"selectivity": gear(), "release_mortality": 0.4, **hooks, **landed},
            "cDV": {"selectivity": gear(**dome), "discard_selectivity": False, **landed},
            "rHB": {"selectivity": gear(), **hooks, **angling},
            "rGN": {"selectivity": gear(), **hooks, **angling},
        },
        "operating_model": {"step": "year"},
        "metrics": {"depletion": "spawning"},
    }
