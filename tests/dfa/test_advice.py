import tomllib

import pytest

from deplife import DeplifeWarning, InputError, capital, datasets, dfa
from deplife._base.errors import warn

INSURER = "years = 1\nequity = 0\nmarket = { volume = 1, share = 0 }\nassets = {}\nclaims = {}\n"


@pytest.mark.parametrize(
    ("advice", "keys"),
    [
        (
            "Give --totals drop to confirm, or --totals keep.",
            'Give totals = "drop" to confirm, or totals = "keep".',
        ),
        (
            'give --column "amount=Paid, net"; if not, --ignore x',
            'give columns.amount = "Paid, net"; if not, ignore = "x"',
        ),
        ("use --by HEADER or --where kind=paid", 'use by = "HEADER" or where.kind = "paid"'),
        (
            "give --codes sex=1:M,2:F, or --ignore it",
            'give codes.sex = "1:M,2:F", or use the key ignore to leave it',
        ),
        ('give absent="zero" (--absent zero); if', 'give absent="zero"; if'),
        ("with ages or years (--ages, --years)", "with ages or years"),
        ("use .upper() or --upper", "use upper = true"),
        ("before (valuation=, or --valuation-date)", "before (the key valuation)"),
        ("out (premium=False when reading, or --no-premium)", "out (premium = false)"),
        ("set bad rows aside with --skip-bad-rows.", "set bad rows aside with --skip-bad-rows."),
    ],
)
def test_options_become_keys(advice, keys):
    with pytest.warns(DeplifeWarning) as caught:
        with dfa.advising_keys():
            warn(advice)
        warn(advice)
    assert [str(x.message) for x in caught] == [keys, advice]


@pytest.mark.parametrize(
    ("read", "head"),
    [
        (capital.read_model, '[risks.old]\nview = "ultimate"\n'),
        (dfa.read_model, INSURER + "[reserves.old]\n"),
    ],
)
def test_a_models_readers_name_its_keys(read, head, tmp_path):
    (tmp_path / "paid.csv").write_text("origin,development,amount\n2020,1,5\n2020,2,8\n2021,1,6\n")
    model = tmp_path / "model.toml"
    model.write_text(head + 'triangles = "paid.csv"')
    with pytest.raises(InputError, match=r"give cumulative = true or cumulative = false$"):
        read(model)
    model.write_text(head + f"triangles = '{datasets.path('payments.csv')}'")
    with pytest.raises(InputError, match="transactions in place of triangles") as caught:
        read(model)
    keys = str(caught.value).partition("If so, give ")[2].partition(", with")[0]
    assert tomllib.loads(f"x = {{ {keys} }}")["x"]["origin"] == "accident_date"


def test_a_listings_doubt_is_settled_by_the_key_that_it_names(tmp_path):
    model = tmp_path / "model.toml"
    keys = f"{INSURER}[reserves.old]\ntransactions = '{datasets.path('payments.csv')}'\nvaluation = 2025\n"
    keys += 'origin = "accident_date"\ndate = "payment_date"\namount = "paid"\n'
    model.write_text(keys)
    with pytest.warns(DeplifeWarning, match='give absent = "zero"'):
        doubted = dfa.read_model(model)
    model.write_text(keys + 'absent = "zero"')
    assert dfa.read_model(model) == doubted
