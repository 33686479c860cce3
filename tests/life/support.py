import csv

from deplife import copulas, datasets, life

MALE, FEMALE = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
FRANK = copulas.Frank(3.367)
AT_BIRTH = life.CopulaModel(MALE, FEMALE, FRANK)
AT_ISSUE = life.CopulaModel(MALE, FEMALE, FRANK, anchor="issue")
FOUR_STATES = life.MarkovModel(MALE, FEMALE, married=(0.9, 0.85), widowed=(1.25, 1.1))
SIX_STATES = life.MarkovModel(
    MALE, FEMALE, (0.9, 0.85), (1.25, 1.1), bereaved=(4, 3), bereavement_years=(1, 1.4)
)


def published_tables(name):
    with datasets.path(name).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    ages = [int(row["age"]) for row in rows]
    return tuple(
        life.LifeTable(ages, lx=[float(row[sex]) for row in rows]) for sex in ("lx_male", "lx_female")
    )


HUNGARY = published_tables("hungary_2009.csv")
