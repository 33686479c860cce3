import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from deplife import DeplifeWarning, InputError, copulas as c
from tests.copulas.vines import plain
from tests.copulas.vines.plain import EXAMPLE

NEST = c.Nested(c.Gumbel(1.2), [None, c.Nested(c.Gumbel(1.5), [c.Gumbel(2, 3), None])])
CORR = pd.DataFrame([[1, 0.1, 1 / 3], [0.1, 1, 0], [1 / 3, 0, 1]], index=list("abç"), columns=list("abç"))


@pytest.mark.parametrize(
    "copula",
    [
        *(pair.flip(axes) for pair, axes in zip(plain.PAIRS, [(), (0,), (1,), (0, 1)] * 3, strict=False)),
        c.AliMikhailHaq(-1),
        c.Countermonotonic(),
        c.Comonotonic(3).flip(1),
        c.Gaussian(0.2, dim=5),
        c.StudentT(CORR, 3.5).survival(),
        NEST.flip([0, 2]),
        EXAMPLE,
        c.Blocks([None, EXAMPLE.truncated(1), NEST, c.Blocks([c.Joe(2), None])]),
    ],
    ids=lambda copula: copula.name,
)
def test_any_copula_reads_back_equal(copula, tmp_path):
    c.write_copula(copula, tmp_path / "saved.toml")
    assert c.read_copula(tmp_path / "saved.toml") == copula
    assert c.names.build({"file": "saved.toml"}, copula.dim, folder=tmp_path) == copula


@pytest.mark.parametrize(("dim", "trees"), [(2, 1), (5, 4), (8, 7), (8, 3)])
def test_pyvinecopulib_reads_what_we_write_and_writes_what_we_read(dim, trees, tmp_path):
    peer = pytest.importorskip("pyvinecopulib")
    vine, path = c.Vine(plain.random_edges(dim, trees, dim)), tmp_path / "vine.json"
    u = vine.sample(40, rng=1)
    c.write_copula(vine, path)
    theirs = peer.Vinecop.from_file(str(path))
    assert_allclose(np.log(theirs.pdf(np.asfortranarray(u))), vine.logpdf(u), atol=1e-7)
    path.write_text(theirs.to_json())
    assert_allclose(c.read_copula(path).logpdf(u), vine.logpdf(u), atol=1e-12)


def test_every_rotation_of_a_vine_that_pyvinecopulib_made(tmp_path):
    peer = pytest.importorskip("pyvinecopulib")
    pairs = [
        peer.Bicop(peer.BicopFamily.tawn, angle, np.array([[0.3], [0.9], [2.5]]))
        for angle in (0, 90, 180, 270)
    ]
    structure = peer.RVineStructure.sample(5, seeds=[1])
    theirs = peer.Vinecop.from_structure(structure=structure, pair_copulas=[pairs, pairs[1:], pairs[2:]])
    u, path = np.asfortranarray(np.random.default_rng(1).uniform(0.1, 0.9, (20, 5))), tmp_path / "vine.json"
    for model, points in (theirs, u), (pairs[1], u[:, :2]):
        path.write_text(model.to_json())
        assert_allclose(c.read_copula(path).pdf(points), model.pdf(points), rtol=1e-8)


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        (c.AliMikhailHaq(0.5), "has no AliMikhailHaq"),
        (c.Gumbel(2, 3), "has no Gumbel copula of 3 dimensions"),
        (c.Vine([(0, 1, (), c.AliMikhailHaq(0.5))]), r"the edge \(0, 1\) .* has no AliMikhailHaq"),
        (c.Clayton(-0.2), "Clayton takes theta only from 1e-10 to 28"),
        (c.StudentT(0.2, 80), "Student takes df only from 2 to 50"),
    ],
)
def test_what_pyvinecopulib_lacks_is_refused(copula, message, tmp_path):
    with pytest.raises(InputError, match=message):
        c.write_copula(copula, tmp_path / "vine.json")
    assert not list(tmp_path.iterdir())


def test_bad_json(tmp_path):
    path = tmp_path / "vine.json"
    c.write_copula(EXAMPLE, path)
    assert c.read_copula(path) == EXAMPLE
    good = path.read_text()
    path.write_text(good.replace('"var_types": ["c"', '"var_types": ["d"'))
    with pytest.warns(DeplifeWarning, match=r"variables \[0\], counted from 0, are marked discrete"):
        assert c.read_copula(path) == EXAMPLE
    for text, message in [
        (good.replace('"BB7"', '"TLL"'), "tree1.pc1, .* is TLL, which deplife lacks"),
        (good.replace('"rot": 180', '"rot": 45'), "the rotation 45"),
        (good.replace('"structure"', '"shape"'), "'structure' is missing"),
        (good.replace("[4, 3, 2, 1]", "[4, 3, 2, 2]"), "names a variable twice"),
        (good[:50], "not valid JSON"),
        (json.dumps([1, 2]), "not that of a Vinecop"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=f"vine.json.*{message}"):
            c.read_copula(path)


def test_bad_toml(tmp_path):
    path = tmp_path / "vine.toml"
    c.write_copula(EXAMPLE, path)
    good = path.read_text()
    for keys, dim, message in [
        ({"file": "vine.toml"}, 3, "the copula in vine.toml has 4 dimensions; expected 3"),
        ({"file": "vine.toml", "tau": 0.3}, 4, "tau is given, but the file holds the whole copula"),
        ({"file": "vine.toml", "family": "gumbel"}, 4, "leave the family out"),
        ({"family": "vine"}, 4, 'file = "copula.toml"'),
        ({"file": "wine.toml"}, 4, "wine.toml"),
    ]:
        with pytest.raises(InputError, match=message):
            c.names.build(keys, dim, folder=tmp_path)
    for text, message in [
        (good.replace("psi1", "psi"), r"edges\[1\]: unknown key psi"),
        (good.replace("first = 2\n", ""), r"edges\[2\]: first is missing"),
        (good.replace("given = [2]", "given = [0]"), r"edges\[4\], \(1, 3 \| 0\), needs"),
        ('file = "vine.toml"', "names another file"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=f"vine.toml: .*{message}"):
            c.read_copula(path)
