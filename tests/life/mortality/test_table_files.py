"""Mortality tables and improvement scales, from each kind of file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from deplife import DeplifeWarning, InputError, datasets, life
from tests.files import forms
from tests.support import third_party_data

AGES = [60, 61, 62, 63]
QX = [0.0125, 0.25, 0.5, 1]


def published(name, reader=life.read_table, **choices):
    return reader(third_party_data(f"tables/{name}"), **choices)


@pytest.fixture
def read(tmp_path):
    def run(text, reader=life.read_table, **choices):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return reader(tmp_path / "table.txt", **choices)

    return run


def plain(header, *columns, ages=AGES):
    return forms.delimited([header.split(","), *zip(ages, *columns, strict=True)])


def part(values, axes=("Age",), description="", scaling=0):
    def cells(row):
        return (
            "<Axis>" + "".join(f'<Y t="{t}">{"" if q is None else q}</Y>' for t, q in row.items()) + "</Axis>"
        )

    nested = isinstance(next(iter(values.values())), dict)
    body = (
        "".join(f'<Axis t="{t}">{cells(row)}</Axis>' for t, row in values.items())
        if nested
        else cells(values)
    )
    definitions = "".join(f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in axes)
    facts = f"<ScalingFactor>{scaling}</ScalingFactor><TableDescription>{description}</TableDescription>"
    return f"<Table><MetaData>{facts}{definitions}</MetaData><Values>{body}</Values></Table>"


def xtbml(*parts, name="Test", kind="Annuitant Mortality"):
    facts = f"<ContentType>{kind}</ContentType><TableName>{name}</TableName>"
    return f"<XTbML><ContentClassification>{facts}</ContentClassification>{''.join(parts)}</XTbML>"


ULTIMATE = dict(zip(AGES, QX, strict=True))


@pytest.mark.parametrize("form", forms.FORMS)
def test_every_form_of_a_plain_table(form, tmp_path):
    rows = forms.load(datasets.path("trha_2011_ages_50_90.csv"))
    table = life.read_table(forms.save(rows, form, tmp_path), column="lx_female")
    assert_array_equal(table.ages, range(50, 91))
    assert_allclose(table.lx, [row[2] / rows[1][2] for row in rows[1:]], rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        (plain("Age,q(x)", QX), {}),
        (plain("x,Mortality rate", QX), {}),
        (plain("Yaş,Erkek", QX), {}),
        (plain("age,lx", [80_000, 79_000, 59_250, 29_625]), {}),
        (plain("age,Male", [80_000, 79_000, 59_250, 29_625]), {}),
        (plain("age,Lx,lx,dx,ex", [9, 8, 7, 6], [80, 79, 59.25, 29.625], QX, QX), {}),
        (plain("age,lx,qx", [9, 8, 7, 6], QX), {}),
        (plain("age,mx", [q / (1 - q / 2) for q in QX]), {}),
        (plain("age,1000qx", [12.5, 250, 500, 1000]), {}),
        (plain("age,qx (per thousand)", [12.5, 250, 500, 1000]), {}),
        (plain("age,qx", [12.5, 250, 500, 1000]), {}),
        (plain("age,qx (%)", [1.25, 25, 50, 100]), {}),
        (plain("age,qx (%)", ["1.25%", "25%", "50%", "100%"]), {}),
        (plain("age,qx", [1.25, 25, 50, 100]), {"per": 100}),
        (plain("age,qx_male,qx_female", QX, [0] * 4), {"column": "male"}),
        (plain("age,Males,Females", [0] * 4, QX), {"column": "female"}),
        (plain("age,qx", QX[::-1], ages=["63+", 62, 61, 60]), {}),
        (plain("age,qx", [None, *QX, None], ages=range(59, 65)), {}),
        (plain("age,sex,qx", "MMMMFFFF", [0] * 4 + QX, ages=AGES * 2), {"column": "female"}),
        (plain("age,year,qx", [2020] * 4 + [2021] * 4, QX + [0] * 4, ages=AGES * 2), {"year": 2020}),
        ("60 0.0125\n61 0.25\n62 0.5\n63 1\n", {}),
        (xtbml(part({59: None, **ULTIMATE, 64: 0})), {}),
        (xtbml(part({age: 1000 * q for age, q in ULTIMATE.items()}, scaling=3)), {}),
        (xtbml(part({60: 80, 61: 79, 62: 59.25, 63: 29.625}), kind="Life Table"), {}),
        (
            xtbml(part({60: 0.5}, description="Employee"), part(ULTIMATE, description="Retiree")),
            {"column": "retiree"},
        ),
        (xtbml(part({60: 0.5}), part(ULTIMATE)), {"column": 2}),
        (
            xtbml(part({age: {2000: 0, 2001: q} for age, q in ULTIMATE.items()}, ("Age", "Year"))),
            {"year": 2001},
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_ways_to_give_the_same_table(read, text, choices):
    table = read(text, **choices)
    assert_array_equal(table.ages, AGES)
    assert_allclose(table.qx, QX, rtol=1e-14)


def test_mx_under_a_constant_force(read):
    table = read(plain("age,mx", [0.1, 0.2, 0.3, 0.4]), fractional="constant_force")
    assert table.survival(60, 2.5) == pytest.approx(np.exp(-0.45), rel=1e-14)


def test_doubtful_tables_warn(read):
    with pytest.warns(DeplifeWarning, match="read as per thousand"):
        assert read(plain("age,qx", [12.5, 250, 500, 600])).qx[0] == 0.0125
    with pytest.warns(DeplifeWarning, match="q = 1 at age 61"):
        read(plain("age,qx", [0.1, 1, 0.3, 0.4]))
    with pytest.warns(DeplifeWarning, match="falling from 0.3 to 0.0005 at age 93"):
        read(plain("age,qx", [0.1, 0.2, 0.3, 0.0005], ages=range(90, 94)))


def test_zeros_after_the_last_age_are_padding(read):
    assert_array_equal(read(plain("age,qx", [0.1, 0.2, 0, 0])).qx, [0.1, 0.2, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            plain("age,qx_male,qx_female", QX, QX),
            "several tables; choose one of 'qx_male', 'qx_female' with column",
        ),
        (plain("age,sex,qx", "MMFF", QX), "both sexes"),
        (plain("age,year,qx", [2020, 2020, 2021, 2021], QX), "years 2020 to 2021; choose one with year"),
        (plain("age,ex", [20, 19, 18, 17]), "expected a column of qx, lx or mx"),
        (plain("age,qx", [2, 3, 4, 5]), "per = 1000"),
        (plain("age,1000qx", [0.2, 0.3, 0.4, 0.5]), "none is over 1"),
        (plain("age,qx", [0.1, 150, 0.3, 0.4]), "table.txt: qx is 150 at age 61"),
        (plain("age,lx", [9, 8, 8.5, 6]), "table.txt: .*62"),
        (plain("age,qx", [0.1, None, 0.3, 0.4]), "no value at age 61"),
        (plain("age,qx", QX, ages=[60, 61, 61, 62]), "age 61 twice"),
        (plain("age,qx", QX, ages=["0", "1-4", "5-9", "10-14"]) + "15-19,1\n", "groups of ages"),
        (plain("age,qx", QX, ages=[60, 60.5, 61, 62]), "row 3: age is '60.5'; expected a whole number"),
        (plain("term,qx", QX), "no column 'age'"),
        (
            "Sweden, Deaths (period 1x1), \tLast modified: 2020\n\nYear Age Total\n2000 0 5.5\n",
            "holds deaths",
        ),
        (
            xtbml(part(ULTIMATE), kind="Termination Voluntary"),
            "of the kind 'Termination Voluntary', not a mortality",
        ),
        (xtbml(part(ULTIMATE), name="Male Adjustment Factors"), "not a table of mortality"),
        (xtbml(part(ULTIMATE), part(ULTIMATE)), "holds 2 tables; choose with column"),
        (xtbml(part({60: {1: 0.1, 2: 0.2}}, ("Age", "Duration"))), "no one ultimate table"),
        (xtbml(part({60: "x"})), "value at age 60 is 'x'"),
        (xtbml(part(ULTIMATE))[:-20], "not well-formed"),
        (xtbml(), "no values"),
        ("<html><p>Not found</p></html>", "expected an XTbML table"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><XTbML>&a;</XTbML>', "entities, which are not expanded"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_say_why(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("axis", "first"), [("Duration", 1), ("Duration", 0), ("Duation", 1)])
def test_select_rates(read, axis, first):
    select = {60: {first: 0.01, first + 1: 0.02}, 61: {first: 0.03, first + 1: None}}
    text = xtbml(part(select, ("Age", axis)), part(ULTIMATE))
    assert_array_equal(read(text).select_qx, [[0.01, 0.02], [0.03, np.nan]])
    assert_array_equal(read(text, column="ultimate").qx, QX)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("AM92", [[0.01, 0.04]]),
        ("values of q[x-t]+t", [[0.01, 0.04]]),
        ("AMC00", [[0.01, 0.02], [0.03, 0.04]]),
    ],
)
def test_rows_by_attained_age(read, name, expected):
    axes = ("Age", "Duration")
    table = read(
        xtbml(part({60: {1: 0.01, 2: 0.02}, 61: {1: 0.03, 2: 0.04}}, axes), part(ULTIMATE, axes), name=name)
    )
    assert table.ages[0] == 60
    assert_array_equal(table.select_qx, expected)


def test_one_select_year_without_a_duration_axis(read):
    table = read(
        xtbml(part({60: 0.01}, description="Select Age"), part(ULTIMATE, description="Ultimate Age"))
    )
    assert table.survival(60, 2) == pytest.approx(0.99 * 0.75, rel=1e-14)


@pytest.mark.parametrize("form", ["clean", "utf-16 with tabs", "semicolons", "quoted decimal commas", "xls"])
def test_the_society_s_layout_as_a_spreadsheet_saves_it(form, tmp_path):
    rows = [["Table Name:", "Test"], ["Content Type:", "CSO / CET"], [], ["Table # ", 1]]
    rows += [["Row, Column (if applicable)->AxisName:", "Age"], [], ["Row\\Column", 1], *ULTIMATE.items()]
    assert life.read_table(forms.save(rows, form, tmp_path)) == life.LifeTable(AGES, qx=QX, name="Test")


def test_am92_gives_the_published_annuity():
    assert published("t2360.xml").annuity(60, interest=0.04) == pytest.approx(14.1674, abs=5e-5)


def test_the_society_s_csv_and_xml_agree():
    table = published("t1152.csv")
    assert table == published("t1152.xml")
    assert (table.select_qx.shape, table.select_qx[1, 1], table.ultimate.qx[0]) == (
        (101, 25),
        0.00019,
        0.00039,
    )


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("t17.csv", 0, 100), ("t42.xml", 0, 99), ("t887.xml", 5, 115), ("t2585.xml", 0, 120)],
)
def test_published_tables(name, first, last):
    table = published(name)
    assert (table.ages[0], table.ages[-1], table.closed) == (first, last, False)


def test_names_keep_their_dashes():
    assert published("t17.csv").name == "1980 CSO Basic Table – Female, ANB"


def test_the_human_mortality_database():
    with pytest.raises(InputError, match="2020 to 2021"):
        published("hmd_usa_male.txt")
    table = published("hmd_usa_male.txt", year=2020)
    assert (table.qx[0], table.ages[-1]) == (0.00571, 110)
    assert published("hmd_usa_male.txt", year=2020, column="lx").lx[1] == pytest.approx(0.99429)


def test_its_files_of_death_rates(read):
    text = "Sweden, Death rates (period 1x1), \tLast modified: 2020\n\n Year Age Female Male\n"
    text += " 2000 108 0.500000 0.4\n 2000 109 0.800000 3.0\n 2000 110+ . .\n"
    assert_allclose(read(text, column="female").qx, [0.4, 0.8 / 1.4, 1])


def test_a_published_scale():
    scale = published("t2583.xml", life.read_improvement_scale)
    assert (scale.ages[-1], scale.rates[60], scale.years) == (105, 0.015, None)
    with pytest.raises(InputError, match="read_improvement_scale"):
        published("t2583.xml")
    with pytest.raises(InputError, match="not an improvement scale"):
        published("t2585.xml", life.read_improvement_scale)


@pytest.mark.parametrize(
    "text",
    [
        "Scale MP\n\nAge,2020,2021+\n≤ 20,1%,-0.5%\n21,0.02,0.03\n",
        "age,year,rate\n20,2020,0.01\n21,2020,0.02\n20,2021,-0.005\n21,2021,0.03\n",
        xtbml(
            part({20: {2020: 0.01, 2021: -0.005}, 21: {2020: 0.02, 2021: 0.03}}, ("Age", "Year")),
            kind="Projection Scale",
        ),
    ],
)
def test_scales_by_age_and_year(read, text):
    scale = read(text, life.read_improvement_scale)
    assert (scale.ages.tolist(), scale.years.tolist()) == ([20, 21], [2020, 2021])
    assert_array_equal(scale.rates, [[0.01, -0.005], [0.02, 0.03]])


def test_a_plain_scale_by_age(read):
    text = "age,male,female\n60,1.5%,1%\n61,1.4%,0\n"
    assert_array_equal(read(text, life.read_improvement_scale, column="male").rates, [0.015, 0.014])
    with pytest.raises(InputError, match="expected a rate"):
        read("age,rate\n60,1.5\n", life.read_improvement_scale)
