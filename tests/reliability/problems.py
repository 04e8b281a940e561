"""The shared reference problems, as jaxrel takes them."""

import json

import jax.numpy as jnp

import jaxrel as rel

_FUNCTIONS = {name: getattr(jnp, name) for name in ("sqrt", "minimum", "maximum", "where", "pi")}
_LAWS = {
    "normal": lambda v: rel.Normal(v["mean"], v["std"]),
    "lognormal": lambda v: rel.Lognormal(mean=v["mean"], std=v["std"]),
    "gumbel_max": lambda v: rel.Gumbel(mean=v["mean"], std=v["std"]),
    "uniform": lambda v: rel.Uniform(v["lower"], v["upper"]),
    "exponential": lambda v: rel.Exponential(mean=v["mean"], std=v["std"]),
}


def read_problems(shared):
    path = shared / "reference/reliability_problems.json"
    return {problem["name"]: problem for problem in json.loads(path.read_text())["problems"]}


def function_of(expression):
    return lambda **values: eval(expression, _FUNCTIONS | values)


def variables_of(problem):
    return {v["name"]: _LAWS[v["distribution"]](v) for v in problem["variables"]}


def standard(*names):
    return dict.fromkeys(names, rel.Normal(0, 1))
