"""Compute the shipped summaries of the Florida Keys census from its samples.

To rewrite them: python -m tests.mse.surveys.census FOLDER, where FOLDER has the two tables of the
R package rvc as sample_data.csv and stratum_data.csv.
"""

import json
import sys
from pathlib import Path

import attrs

from mse.data_files.survey.read import read_survey
from mse.file_formats.options import ReadOptions
from mse.surveys.shipped import shipped_file
from mse.surveys.summarise import summarise
from mse.surveys.tallies import tally_survey

NAME = "florida-keys-2012"
CREDIT = (
    "Summaries computed from NOAA's Reef Visual Census of the Florida Keys, 2012, as published in "
    "the R package rvc 2.0.0 by Harry Ganz and Jeremiah Blondeau."
)
# The legal size in cm and the exponent of weight, from Ault et al. (2019), Table 2.
SPECIES = {
    "MYC BONA": (60, 3.0843),
    "OCY CHRY": (26, 2.779),
    "CEP FULV": (20, 3.03),
    "EPI MORI": (50, 3.18),
    "LAC MAXI": (30, 2.7452),
    "LUT ANAL": (40, 3.0275),
}


def rounded(value, digits):
    """Return nested values with every float cut to some significant digits."""
    if isinstance(value, dict):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def census_summaries(folder):
    """Return each species' summary, as it is stored."""
    tables = read_survey(folder / "sample_data.csv", folder / "stratum_data.csv", ReadOptions())
    summaries = []
    for species, (legal_size, exponent) in SPECIES.items():
        tallies = attrs.evolve(tally_survey(tables, species), name=NAME)
        summary = attrs.evolve(summarise(tallies, legal_size, exponent), credit=CREDIT).to_json()
        summaries.append(rounded(summary, 8) | {"resamples": rounded(summary["resamples"], 4)})
    return summaries


if __name__ == "__main__":
    summaries = census_summaries(Path(sys.argv[1]))
    lines = [json.dumps(summary, separators=(",", ":")) + "\n" for summary in summaries]
    shipped_file(NAME).write_text("".join(lines), encoding="utf-8")
