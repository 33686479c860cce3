"""Fuzzes the parsers: anything but a result or an InputError is a fault.

python -m tests.fuzz.parsers text|cells|tables|curves [-max_total_time=60 and libFuzzer's other options]
"""

import random
import re
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

SEEDS = {
    "text": [
        "Pensions in £000\n\nid;age;sex;Monthly pension;Defer\n"
        "A;60;H;1.200,5;5\nB;62;F;(20);\nSubtotal;;;1.180,5;\n",
        ',Member,,Spouse\nid,age,dob,age,dob\n,years,,months,\n"A",65y 3m,13/02/55,700,1 Feb 1958\nNote: x\n',
        "sep=|\nid|term|share (%)|escalation|frequency\nA|120|50|25bp|M\nB|life|2/3|nil|aylık\nTotal||||\n",
    ],
    "cells": [
        "1.234,5\n(120)\n3%\n€12\n1e3\n6M\n£12k",
        "13/02/55\n2024-02-13\n13 Şubat 2024\n45000\n20240213T10:00",
    ],
    "tables": [
        "Males,,Females\nage,qx,age,qx\n60,0.1,60,0.05\n61,0.2,61,0.1\n62+,1,62,1\n",
        "Rates per 1000\n\nage,1,2,Ultimate\n60,1,2,3\n61,2,3,4\n62,3,4,1000\n",
        "Scale in %\n\nage,2017,2018,Ultimate\n60,1,2,1\n61,-1,2,1\n",
        "age,year,sex,lx\n60,2020,M,100\n61,2020,M,90\n60,2021,M,100\n",
        "Table Name:,T\nContent Type:,CSO\nTable # ,1\nScaling Factor:,0\n"
        "AxisName:,Age\nRow\\Column,1\n60,0.1\n61,1\n",
        "<XTbML><Table><AxisDef><AxisName>Age</AxisName></AxisDef><AxisDef><AxisName>Duration</AxisName>"
        '</AxisDef><Values><Axis t="60"><Y t="1">0.1</Y><Y t="2">0.2</Y></Axis></Values></Table><Table>'
        '<AxisDef id="Age"/><Values><Axis><Y t="60">0.3</Y><Y t="61">1</Y></Axis></Values></Table></XTbML>',
    ],
    "curves": [
        "Par yields, semi-annual\n\ntenor,rate (%)\nUFR,3.4\n6M,2\n1Y,2.5\n10Y,3\n",
        "Date,1 Mo,1 Yr,30 Yr\n12/31/2024,4.4,4.1,4.7\n",
        ",UK instantaneous forward curve\nyears:,0,0.5,1\n2025-10-01,3,3.1,3.2\n",
        "date,term,discount factor\n2024-12-31,1,0.98\n2024-12-31,2,0.95\n",
    ],
}
CELLS = [
    *b"|0|-1|1|1e308|-1e308|1e-320|inf|nan|NA|-|%|100%|1/0|0Y|150|2020|9999|0.5|1,5|2024-02-30".split(b"|"),
    *b"Total Sum age year sex M F qx lx mx px ex rate date term forward par Ultimate months".split(),
    *("²".encode(), "٣".encode(), b"9" * 21, b"per 100"),
]


def attempts(target, data, path):
    """The calls that read `data`."""
    from deplife import io, life
    from deplife._files.reading.table import open_table
    from tests.files.books import COLUMNS

    def book(source):
        with open_table(source, expect=COLUMNS, others="queried") as table:
            table.read(COLUMNS)
        table.ledger.summary()

    if target == "cells":
        cells = data.decode(errors="replace").split("\n")
        return [lambda name=name: book({name: cells}) for name in ("amount", "term", "escalation", "birth")]
    path.write_bytes(data)
    readers = {
        "text": [book, io.read],
        "tables": [
            life.read_table,
            lambda p: life.read_table(p, column="female"),
            life.read_improvement_scale,
        ],
        "curves": [life.read_curve],
    }
    return [lambda reader=reader: reader(path) for reader in readers[target]]


def check(target, data, path):
    from deplife import DeplifeWarning, InputError

    for attempt in attempts(target, data, path):
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DeplifeWarning)
            attempt()


def mutated(data, size, seed):
    """libFuzzer's own changes, or else a cell or a line swapped for another, which keeps a table readable."""
    import atheris

    rng = random.Random(seed)
    parts = re.split(rb"([,;|\n<>])" if rng.random() < 0.7 else rb"(\n)", data)
    if rng.random() < 0.3:
        return atheris.Mutate(data, size)
    for _ in range(rng.randint(1, 3)):
        parts[2 * rng.randrange(len(parts) // 2 + 1)] = rng.choice(rng.choice([parts[::2], CELLS]))
    return b"".join(parts)[:size]


def main(target, *flags):
    import atheris

    with atheris.instrument_imports(include=["deplife"]):
        import deplife.life
    deplife.set_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        corpus = Path(folder, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(SEEDS[target]):
            (corpus / str(number)).write_text(seed, encoding="utf-8")
        limits = ["-max_total_time=60", "-max_len=600", "-timeout=10", "-rss_limit_mb=1500"]
        atheris.Setup(
            [target, str(corpus), *limits, *flags],
            lambda data: check(target, data, Path(folder, "in")),
            custom_mutator=mutated,
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
