"""The public calls that take arrays, with `a` round each array and number that they are given."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import jaxrel as rel

RNG = np.random.default_rng(0)
NOISE = np.convolve(RNG.normal(size=4000), np.hanning(15), "same")
SPECTRA = np.exp(RNG.normal(0, 0.2, (300, 3)))
STRENGTHS = 300 * RNG.weibull(9, 24)
STRESS = RNG.normal(size=(3, 2, 6))
HERTZ = [20.0, 100.0, 400.0]
TABLE = [[10.0, 2.0], [1000.0, 40.0]]
DENSITY = [[20.0, 0.1], [2000.0, 0.1]]
CORRELATION = [[1.0, 0.25], [0.25, 1.0]]
COVARIANCE = np.diag([4.0, 3, 2, 1, 1, 1])
CORNERS = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
FIXED = [True, False, False, True]
LIFT = np.outer([0.0, 1, 1, 0], [0, 0, 1])
SHIFT = np.outer(FIXED, [0.0, 0, 1])
VARIABLES = {"R": rel.Normal(5.0, 1.0), "S": rel.Normal(2.0, 1.0)}
LAWS = {
    rel.Normal: {},
    rel.Lognormal: {"lower": 0.5},
    rel.Uniform: {},
    rel.Gumbel: {},
    rel.GumbelMin: {},
    rel.Frechet: {},
    rel.Weibull: {},
    rel.Gamma: {"lower": 0.5},
    rel.Beta: {"lower": 0.0, "upper": 9.0},
    rel.StudentT: {"df": 5.0},
    rel.GeneralizedNormal: {"shape": 3.0},
    rel.MaxEntropy: {"kurtosis": 2.5},
}
CALLS = {}


def call(function):
    CALLS[function.__name__] = function
    return function


def each(a, **values):
    return {name: a(value) for name, value in values.items()}


def margin(R, S, k=1.0):
    return R - k * S


@cache
def chain():
    return rel.spring_chain([0.01, 0.01], [4e4, 4e3], units="m-kg-s")


def shot():
    return rel.pulse("half-sine", "50 g", "2 ms", samples=41)


def plate(a):
    metal = rel.Material(a(7e10), a(0.3), a(2700.0))
    blocks = [
        rel.Elements("shell4", a([[0, 1, 2, 3]]), metal, **each(a, thickness=[0.01], ids=[7])),
        rel.Springs(a([[1, 2]]), a([1e3]), direction=a([0.0, 0, 1])),
        rel.PointMasses(a([1, 2]), a([0.5, 0.25])),
    ]
    options = each(a, fixed=FIXED, node_ids=[4, 3, 2, 1])
    return rel.Structure(a(CORNERS), blocks, units="m-kg-s", **options)


@call
def distributions(a):
    moments = each(a, mean=[3.0, 4.0], std=0.5)
    return [
        [law(**moments, **each(a, **more)) for law, more in LAWS.items()],
        [law(mean=a([3.0, 4.0])) for law in (rel.Exponential, rel.Rayleigh)],
        rel.Weibull(**each(a, shape=[3.0, 4.0], scale=2.0)),
        rel.Truncated(VARIABLES["R"], **each(a, lower=[1.0, 2.0], upper=8.0)),
        rel.Empirical(a(STRENGTHS)),
    ]


@call
def a_distributions_methods(a):
    law = VARIABLES["S"]
    names = "cdf", "sf", "ppf", "isf", "pdf", "logpdf", "from_normal", "to_normal"
    found = [getattr(law, name)(a([0.25, 0.5])) for name in names]
    return found, law.sample(a(1), a(2)), rel.interference(a([3.0, 4.0]), law)


@call
def records(a):
    record = rel.Record(a(NOISE), a(1e-3), "g")
    return [
        record,
        rel.welch_psd(record, resolution=a(20.0)),
        rel.pulse("trapezoid", a(5.0), a(0.01), unit="g", **each(a, rise=1e-3, fall=2e-3)),
        rel.pulse("half-sine", a(5.0), a(0.01), unit="g", samples=a(41)),
        rel.decayed_sines(a([1.0, 2, 3]), a(HERTZ), a(15.0), unit="g", duration=a(0.1)),
        rel.decayed_sines([a(1.0), a(2.0)], [a(20.0), "1 kHz"], a([9.0, 8]), unit="g"),
        rel.white_noise(a(2.0), **each(a, dt=0.1, duration=1.0, key=3, trials=2)),
        rel.gaussian_noise(rel.Psd(DENSITY, "g^2/Hz"), **each(a, dt=1e-4, duration=0.5, key=3)),
    ]


@call
def spectra(a):
    table, psd = rel.SrsTable(a(TABLE), unit="g", q=a(10.0)), rel.Psd(a(DENSITY), "g^2/Hz")
    return [
        rel.srs(a(NOISE.reshape(2, -1)), **each(a, dt=1e-4, frequencies=HERTZ, q=[5.0, 10, 20])),
        rel.srs([a(r) for r in NOISE.reshape(2, -1)], dt=1e-4, frequencies=HERTZ, damping=a(0.1)),
        rel.octave_frequencies(a(10.0), a(80.0), a(2)),
        table.level_at(a(HERTZ)),
        psd.level_at(a(HERTZ)),
        rel.Psd([a(row) for row in DENSITY], "g^2/Hz"),
        rel.Psd([[a(20.0), "3 dB/oct"], [a(80.0), a(0.1)]], "g^2/Hz"),
        rel.Coherence(a([0.5, 0.25, 0.5]), **each(a, phase=0.5, delay=1e-3, frequencies=HERTZ)),
        rel.Coherence.from_cross_spectrum(a(HERTZ), a([0.05, 0.02j, 0.01]), psd, psd),
    ]


@call
def synthesis(a):
    table = rel.SrsTable([[100, 30], [200, 60]], unit="g")
    options = each(a, key=1, duration=0.1, dt=2e-4, tolerance_db=3.0)
    return rel.synthesize_shock(table, **options).record


@call
def nonlinear(a):
    pair = each(a, mass=[1.0, 2.0], influence=[1.0, 0.5], initial_displacement=[0.0, 0.125])
    pair |= each(a, initial_velocity=0.5, dt=0.01, duration=0.5, substeps=2, tolerance=0.01)
    loads = each(a, base=NOISE[:40], force=NOISE[:80].reshape(2, 40))
    return [
        rel.nonlinear_response(lambda x, v: x + x**3 + v, **pair, **{name: load}).peak_velocity
        for name, load in loads.items()
    ]


@call
def energies(a):
    peak, failure = a([1.0, 2.0]), a([[30.0, 40.0], [50.0, 20.0]])
    covs = each(a, peak_cov=[0.25, 0.125], failure_cov=0.125)
    return [
        rel.energy_index(peak, failure, **covs).beta,
        rel.energy_index(peak, failure, **covs, correlation=a(np.eye(4))).beta,
        rel.energy_index(peak, failure, covariance=a(np.diag([0.1, 0.1, 4, 4]))).beta,
    ]


@call
def peak_von_mises(a):
    return rel.peak_von_mises(a(STRESS), a(NOISE[:80].reshape(2, 2, 20)), a(CORRELATION))


@call
def models(a):
    influence = rel.Influence(a([1.0, 2.0]), stress=a(STRESS[:, 0]), responses={"force": a(HERTZ)})
    model = rel.ModalModel(
        a([50.0, 80.0]),
        a(np.eye(2, 3)),
        a(STRESS),
        units="m-kg-s",
        responses={"force": a(STRESS[..., 0])},
        supports={"left": influence},
        **each(a, ids=[5, 6, 9], fibres=[0, 1, -1], modal_mass=[1.0, 2.0], total_mass=9.0),
        mode_numbers=a([2, 3]),
    )
    return [
        model,
        model.effective_mass_share(a([1.0, 0, 0])),
        rel.spring_chain(a([0.01, 0.01]), a([4e4, 4e3]), units="m-kg-s"),
        rel.GravityCase(a(STRESS[:, 0]), **each(a, gravity=9.81, direction=[0.0, 0, 1])),
        rel.Strength(a(10.0), cov=a(0.125)),
        rel.Strength(a(10.0), energy_cov=a(0.125)),
    ]


@call
def shock(a):
    strength = rel.Strength(a(10.0), cov=a(0.125))
    setting = each(a, direction=[1.0, 0, 0], damping=[0.05, 0.02])
    table, energy = rel.SrsTable(TABLE, unit="g"), rel.ModalEnergies(a([8e-4, 2e-4]))
    scatter = each(a, energy_cov=[0.25, 0.125], correlation=CORRELATION)
    return [
        rel.shock_reliability(chain(), table, strength, scatter_db=a(2.0), **setting).beta,
        rel.shock_reliability(chain(), energy, strength, **scatter, **setting).beta,
    ]


@call
def simulation(a):
    strength = rel.Strength(10.0, cov=0.125)
    setting = each(a, direction=[1.0, 0, 0], damping=[0.05, 0.02], trials=64, key=1, chunk_size=64)
    shape = each(a, duration=0.1, correlation=CORRELATION)
    sines = rel.RandomSines(a([4.0, 6]), a([0.5, 0.75]), a([90.0, 300]), a(15.0), unit="g", **shape)
    scatter = each(a, energy_cov=0.25, decay=15.0, energy_threshold=1e-3, duration=0.1)
    scatter |= each(a, frequency_cov=0.0, damping_cov=0.0, dt=1e-4, correlation=CORRELATION)
    energy = rel.ModalEnergies([8e-4, 2e-4])
    return [
        sines,
        rel.simulate_shock(
            chain(), energy, strength, nominal=False, **scatter, **setting
        ).peak_stress,
    ]


@call
def specifications(a):
    axis = {"frequencies": a(HERTZ), "unit": "g", "q": a(10.0)}
    few, level = a(SPECTRA[:6]), (a(0.95), a(0.5))
    spec = rel.balanced_spec(a(SPECTRA), **each(a, pf=0.125, check=SPECTRA * 1.01), **axis)
    limits = {"tolerance_db": a([-3.0, 6.0]), **each(a, least_above=0.5, per_octave=1)}
    return [
        spec.values,
        spec.to_table(a(2)),
        rel.balanced_spec(a(SPECTRA), pf=0.125, profile=a([1.0, 2, 1])).values,
        rel.spec_exceedance(a([1.5, 1.5, 1.5]), a(SPECTRA), **axis).pf,
        rel.tolerance_factor(a(5), level),
        rel.tolerance_factor(5, a([0.95, 0.5])),
        rel.tolerance_spec(few, level, scatter_db=a(3.0), **axis).values,
        rel.envelope_spec([a(row) for row in SPECTRA[:6]], margin_db=a(3.0), **axis).values,
        rel.lognormal_spec(
            few, **each(a, pf=0.125, confidence=0.75, scatter_db=3.0), **axis
        ).values,
        rel.check_shock_test(shot(), rel.SrsTable(TABLE, unit="g"), **limits).error_db,
    ]


@call
def first_order(a):
    variables, named = VARIABLES | {"k": a(1.25)}, (["R", "S"], a(CORRELATION))
    return [
        rel.form(margin, variables, correlation={("R", "S"): a(0.25)}, starts=a(1)).beta,
        rel.sorm(margin, variables, correlation=named, starts=1).pf,
        rel.cornell_index(margin, VARIABLES, batch={"k": a([1, 2])}),
        rel.cornell_index(margin, VARIABLES, batch={"k": [a(1.0), a(2.0)]}),
        rel.cornell_index(margin, each(a, R=5.0, S=2.0, k=2), covariance=named),
        rel.cornell_index(lambda R, k: R - k[0] * k[1], {"R": VARIABLES["R"], "k": a([1, 2])}),
        rel.cornell_index(
            lambda R, k: R - k["x"].sum(), {"R": VARIABLES["R"], "k": {"x": a(HERTZ)}}
        ),
        rel.inverse_form(margin, variables, solve_for="k", beta=a(2.0), starts=1).value,
        rel.ditlevsen_bounds(a([2.0, 3.0]), a(CORRELATION)),
    ]


@call
def sampling(a):
    options = each(a, key=1, target_cov=0.25, max_evaluations=100_000)
    system = rel.System.k_out_of_n(margin, fail=a(2), over={"k": a([1.0, 1.25, 1.5])})
    return rel.failure_probability(system, VARIABLES, method="monte-carlo", **options).pf


@call
def surrogates(a):
    plan = rel.plan_runs(VARIABLES, "latin-hypercube", **each(a, runs=24, key=1))
    inputs = {name: a(np.asarray(values)) for name, values in plan.inputs.items()}
    runs = rel.Runs(inputs, a(np.asarray(margin(**plan.inputs))))
    chaos, point = rel.polynomial_chaos(runs, VARIABLES, degree=a(2)), each(a, R=[4.0, 5], S=2.0)
    return [
        rel.plan_runs(VARIABLES, "factorial", **each(a, levels=3, spread=2.0)).inputs,
        rel.polynomial_chaos(margin, VARIABLES | {"k": a(2.0)}, degree=1).coefficients,
        chaos(**point),
        chaos.sample(a(1), a(2)),
        rel.response_surface(runs)(**point),
    ]


@call
def design(a):
    def index(design):
        return 3 - ((design["x"] - 2) ** 2).sum()

    limits = {"lower": a(0.5), "upper": {"x": a([4.0, 5.0])}}
    options = each(a, tolerance=1e-3, max_evaluations=30, starts=2, key=1)
    return rel.optimize(index, {"x": a([1.0, 3.0])}, **limits, **options).design


@call
def weibull(a):
    censored = a(np.arange(24) % 6 == 0)
    fit = rel.fit_weibull(a(STRENGTHS), censored, **each(a, parameters=2, confidence=0.75))
    fits = rel.fit_weibull(a(STRENGTHS), origins=a(np.arange(24) % 2))
    bar = rel.Specimen(
        "four-point", **each(a, width=4, depth=3, span=40.0, inner_span=20), units="mm-t-s"
    )
    return [
        (fit.shape, fit.cdf(a(HERTZ)), fit.strength_bounds(a(0.125)), fits.cdf(a(HERTZ))),
        (bar.effective_volume(a([5.0, 10.0])), bar.effective_area(a(10.0))),
    ]


@call
def weakest_link(a):
    flaws = each(a, shape=5.0, scale=4.0, reference_volume=2.0, threshold=0.125)
    loading = each(a, load_factor=1.25, proof_factor=0.5, copies=2)
    stress, volume = a(STRESS[:, 0]), a([1.0, 2, 3])
    result = rel.weakest_link(stress, volume, **flaws, **loading)
    labels = each(a, ids=[4, 7], element_index=[0, 0, 1])
    return [
        (result.pf, result.pf_at(a([1.0, 2.0])), result.allowed_load(a([0.01, 0.1]))),
        rel.Flaws(**flaws, units="mm-t-s").to("m-kg-s").scale_at(a([1.0, 2.0])),
        rel.StaticStress(stress, volume, units="mm-t-s", **labels),
    ]


@call
def finite_elements(a):
    structure = plate(a)
    patterns = {"supports": {"edge": a(SHIFT)}, "loads": {"tip": a(LIFT)}}
    spin = each(a, rpm=100.0, axis=[0.0, 0, 1], centre=[0.0, 0.5, 0])
    loading = each(a, loads=LIFT, gravity=9.81, direction=[0.0, 0, 1], support_motion=SHIFT)
    static = rel.solve_static(structure, **loading, **spin)
    sampled = rel.gauss_stress(structure, static, order=a(1))
    return rel.solve_modes(structure, a(2), **patterns), static, sampled


@call
def files(a):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "record.csv"
        np.savetxt(path, NOISE[:40], header="output (V)", comments="")
        return rel.read_record(path, "g", **each(a, dt=0.125, scale=2.0))


@call
def vibration(a):
    psd, strength = rel.Psd(DENSITY, "g^2/Hz"), rel.Strength(40.0, cov=0)
    inputs = rel.Excitation(psd, direction=a([1.0, 0, 0]))
    options = each(a, duration=60.0, damping=[0.05, 0.02], preload=[1.0, 2.0])
    result = rel.vibration_reliability(chain(), inputs, strength, **options)
    return result.locations.pf_duration, result.response.psd_at(chain().location(0), a(HERTZ))


@call
def sine(a):
    dwells = rel.Sine(a([[20.0, 5.0], [200.0, 3.0]]), "g", dwell=a([60.0, 30.0]))
    options = each(a, direction=[1.0, 0, 0], damping=[0.05, 0.02], preload=[1.0, 2.0])
    result = rel.sine_reliability(chain(), dwells, rel.Strength(40.0, cov=0.1), **options)
    return result.locations.pf, result.frequency_response(a(HERTZ))


@call
def von_mises(a):
    law = rel.von_mises_distribution(a(COVARIANCE), preload=a(np.eye(6)[0]))
    process = rel.von_mises_process(a(COVARIANCE), a(100 * COVARIANCE), a(0 * COVARIANCE))
    curve = rel.SNCurve(**each(a, exponent=6.0, amplitude=150.0, cycles=1e6, ultimate=450.0))
    options = each(a, key=1, preload=np.eye(6)[0], strength=8.0, target_pf=0.125, samples=1000)
    levels = a([8.0, 9.0])
    return [
        (
            law.sf(levels),
            law.pf(levels),
            law.isf(a([0.01, 0.1])),
            law.required_strength(a([0.01, 0.1])),
        ),
        (process.crossing_rate(levels), process.pf(levels, a(2.0))),
        rel.fatigue_damage(
            a([1e2, 2e4, 5e6, 4e11]), curve, **each(a, duration=60.0, mean_stress=8.0)
        ),
        rel.sample_stress(a(COVARIANCE), **options).pf,
    ]


@call
def crossings(a):
    given = each(a, dt=0.125, levels=[1.0, 2.0])
    counted = rel.upcrossing_rate([a(NOISE[:2500]), a(NOISE[2500:])], **given)
    shape = each(a, symmetric_about=0.0, envelope=np.linspace(1, 1.25, 4000))
    fitted = rel.upcrossing_rate(a(NOISE), **given, marginal="student-t", **shape)
    bounded = rel.upcrossing_rate(
        a(NOISE), **given, marginal="beta", **each(a, lower=-20.0, upper=20.0)
    )
    return [
        (counted.rate, fitted.rate, bounded.rate, counted.pf(a(2.0), confidence=a(0.75))),
        bounded.level_for(pf=a(0.125), duration=a(20.0)),
        rel.rice_rate(VARIABLES["S"], **each(a, velocity_std=2.0, levels=[1.0, 2.0])),
    ]
