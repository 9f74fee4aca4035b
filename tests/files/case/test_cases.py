"""A case file states whatever an equation can."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdnls as dn
from jaxdnls import damping, terms
from jaxdnls.files.case.reading import read_case

AXIS = '{ kind = "Fourier", lower = -6, upper = 6, cells = 24 }'
GRID = dn.Grid(*[dn.Fourier(-6, 6, 24)] * 3)
RAMP, RAMPED = dn.Schedule([0, 1], [2, 3]), "{ times = [0, 1], values = [2, 3] }"
PAIR = "beta = [[1, 2], [2, 3]]\n"
BOTH = 'kind = "gaussian"\nnorm = [1, 2]'


@pytest.fixture
def read(tmp_path):
    def read(equation, initial='kind = "gaussian"', time="dt = 0.1"):
        (tmp_path / "case.toml").write_text(
            f"grid.axes = [{AXIS}, {AXIS}, {AXIS}]\n[equation]\n{equation}\n"
            f"[initial]\n{initial}\n[time]\nend = 1\n{time}"
        )
        return read_case(str(tmp_path / "case.toml")).run

    return read


def test_terms_laws_that_add_rotation_and_walls(read):
    run = read(f"""
        beta = 1
        rotation = {RAMPED}
        hard_walls = [true, false, false]
        terms = [
            {{ kind = "LHY", gamma = 4 }},
            {{ kind = "Dipolar", strength = {RAMPED}, direction = [1, 0, 1] }},
        ]
        damping.kind = "Sum"
        damping.laws = [
            {{ kind = "Absorber", width = 2, strength = 5 }}, {{ kind = "Loss", k3 = 7 }},
        ]
    """)
    expected = dn.NLS(
        1.0,
        damping=damping.Absorber(2.0, 5.0) + damping.Loss(k3=7.0),
        terms=[terms.LHY(4.0), terms.Dipolar(RAMP, [1.0, 0.0, 1.0])],
        rotation=RAMP,
        hard_walls=[True, False, False],
    )
    assert eqx.tree_equal(run.equation, expected)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ('[{ kind = "none" }, { kind = "Cubic", delta = 2 }]', [None, damping.Cubic(2.0)]),
        (
            '{ kind = "MixtureLoss", k1 = [1, 2], k2 = [[0, 3], [3, 0]], k3 = 4 }',
            damping.MixtureLoss([1.0, 2.0], [[0.0, 3.0], [3.0, 0.0]], 4.0),
        ),
    ],
)
def test_a_matrix_makes_a_mixture(read, text, law):
    equation = f"""
        beta = [[1, {RAMPED}], [{RAMPED}, 3]]
        dispersion = [0.5, 0.25]
        coupling = [[0, {{ imag = 2 }}], [{{ imag = -2 }}, 1]]
        potential = [{{ kind = "Harmonic", gammas = [1, 1, 2] }}, {{ kind = "none" }}]
        damping = {text}
    """
    expected = dn.Mixture(
        [[1.0, RAMP], [RAMP, 3.0]],
        [dn.Harmonic(1.0, 1.0, 2.0), None],
        law,
        [0.5, 0.25],
        coupling=[[0.0, 2j], [complex(0, -2), 1.0]],
    )
    run = read(equation, BOTH)
    assert eqx.tree_equal(run.equation, expected)
    assert_allclose(GRID.integrate(abs(run.make_psi0()) ** 2), [1, 2])


def test_a_beam_and_a_local_energy_are_their_formulas(read):
    equation = read("""
        beta = 0
        terms = { kind = "Local", coefficients = [2, -1], powers = [2, 3.5] }
        damping.kind = "Spatial"
        damping.rate = { kind = "gaussian", height = 3, gammas = [2, 8, 0], center = [1, 0, 0] }
    """).equation
    x, y, _ = GRID.coords
    rate = equation.damping.on_grid(GRID, jnp.asarray(0.0))
    assert_allclose(rate[..., :1], 3 * np.exp(-((x - 1) ** 2) - 4 * y**2), rtol=1e-12)
    energy = equation.terms[0].energy(0.0, GRID, jnp.full(GRID.shape, 4.0))
    assert energy == pytest.approx((2 * 16 - 128) * 12**3)


def test_each_component_may_start_in_its_own_way(read, tmp_path):
    np.save(tmp_path / "flat.npy", np.full(GRID.shape, 2j))
    initial = """kind = "components"
        states = [
            { kind = "gaussian", center = [1, 0, 0], norm = 3 },
            { kind = "file", file = "flat.npy" },
            { kind = "none" },
        ]"""
    rho = abs(read(f"beta = {np.eye(3).tolist()}", initial).make_psi0()) ** 2
    assert_allclose(GRID.integrate(rho), [3, 4 * 12**3, 0])
    assert GRID.integrate(rho[0] * GRID.coords[0]) == pytest.approx(3)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (["beta = [[1, 2], [3, 4]]", BOTH], "equation: beta must be symmetric"),
        (["beta = [[1, 2], [2]]", BOTH], "equation: .*beta"),
        (["beta = [1, 2]", BOTH], "square matrix"),
        (["beta = []", BOTH], "square matrix"),
        (['beta = [[1, "x"], [2, 3]]', BOTH], r"equation.beta\[0\]\[1\] must be a number"),
        (["beta = { imag = 1 }"], "beta must be real"),
        ([PAIR + "coupling = [[0, 1], [2, 0]]", BOTH], "must be Hermitian"),
        ([PAIR + "dispersion = [1, 2, 3]", BOTH], "dispersion has 3 entries"),
        ([PAIR + "sigma = 2", BOTH], "sigma is 1 in a mixture"),
        ([PAIR], "initial.norm must be a list with the norm of each of the 2"),
        ([PAIR, 'kind = "components"\nstates = [{ kind = "none" }]'], "which has 2, not 1"),
        (["beta = 1\ncoupling = [[1]]"], "coupling needs a mixture"),
        (['beta = 1\ndamping = [{ kind = "Linear", delta = 1 }]'], 'kind = "Sum"'),
        (['beta = 1\ndamping = { kind = "MixtureLoss" }'], "For one component, use Loss"),
        (['beta = 1\ndamping = { kind = "Linear", delta = [1, 2] }'], "a single number"),
        (['beta = 1\ndamping = { kind = "Absorber", width = 9, strength = 1 }'], "thinner"),
        (["beta = 1\nhard_walls = 1"], "must be true or false"),
        (['beta = 1\nterms = [{ kind = "LYH" }]'], r'terms\[0\].kind .* Did you mean "LHY"'),
        (["beta = 1", 'kind = "gaussian"', "dt = 0.1\ntolerance = 0.1"], "both dt and tolerance"),
        (["beta = 1", 'kind = "gaussian"', "tolerance = 2"], "must be below 1"),
        (["beta = 1", 'kind = "gaussian"', "tolerance = 0.1\norder = 4"], "picks the order"),
        (["beta = 1", 'kind = "gaussian"', "dt = 0.1\norder = 3"], "order must be 2 or 4"),
    ],
)
def test_a_bad_equation_is_refused_as_it_is_read(read, parts, message):
    with pytest.raises(ValueError, match=message):
        read(*parts)
