"""Population data, as a table and as the Human Mortality Database writes it."""

import numpy as np
import pandas as pd

from deplife import datasets

POPULATION = pd.read_csv(datasets.path("population.csv"))
TITLES = {"deaths": "Deaths (period 1x1), ", "exposure": "Exposure to risk (period 1x1), "}


def database_file(folder, quantity, *, place="Utopia", title=None):
    """Ages 0 to 110+, of which 55 to 89 are the example's, and the oldest are empty or missing."""
    given = POPULATION.set_index(["year", "age", "sex"])[quantity].to_dict()
    lines = [
        f"{place}, {title or TITLES[quantity]}\tLast modified: 15 Mar 2023;  Methods Protocol: v6 (2017)",
        "",
        "  Year          Age             Female            Male           Total",
    ]
    for year in np.unique(POPULATION.year):
        for age in range(111):
            usual = 0 if age > 106 else {"deaths": 50, "exposure": 900}[quantity]
            female, male = (given.get((year, age, sex), usual) for sex in "FM")
            cells = ["."] * 3 if age == 109 else [f"{n:.2f}" for n in (female, male, female + male)]
            lines.append(
                f"  {year}{age:>12}{'+' if age == 110 else ' '}" + "".join(c.rjust(17) for c in cells)
            )
    path = folder / f"{place}_{quantity}_1x1.txt"
    path.write_text("\n".join(lines) + "\n")
    return path
