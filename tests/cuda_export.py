"""Lowering for CUDA, which needs no GPU and compiles nothing, and what to look for in it."""

import re
from dataclasses import dataclass, field
from functools import wraps

import jax

from jaxrel.core.arrays import is_traced
from jaxrel.core.runtime.program import primitives

_ON_HOST = re.compile(
    r'stablehlo\.(send|recv|infeed|outfeed)|custom_call @\w*(callback|lapack)|compute_type = "host'
)
_PRODUCT = re.compile(r"stablehlo\.(dot|dot_general|convolution)\b")


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)  # what would leave the GPU, or lose digits
    modules: set[str] = field(default_factory=set)  # of the package, with code in what was lowered

    def lower(self, jitted, *arguments, **options):
        names = primitives(jitted.trace(*arguments, **options).jaxpr)
        # JAX refuses to export these, in words that differ between its versions.
        if any("callback" in name or name.startswith("debug_") for name in names):
            self.faults.append(f"host call in {jitted.__name__}")
            return
        text = jax.export.export(jitted, platforms=["cuda"])(*arguments, **options).mlir_module()
        self.modules |= set(re.findall(r"jaxrel/([\w/]+)\.py", text))
        for line in text.splitlines():
            if _ON_HOST.search(line):
                self.faults.append(f"host call in {jitted.__name__}")
            if _PRODUCT.search(line) and "f32" in line and line.count("HIGHEST") < 2:
                self.faults.append(f"TF32 in {jitted.__name__}: {line.strip()}")


def faults_on_cuda(function, *arguments):
    findings = Findings()
    findings.lower(jax.jit(function), *arguments)
    return findings.faults


class Watch:
    """Stands in for `jax.jit`, and lowers for CUDA each program that the host then runs."""

    def __init__(self):
        self.findings, self.jit, self._seen = Findings(), jax.jit, set()
        self._probe = jax.jit(lambda: 0)  # gives a tracer inside another jit

    def __call__(self, function=None, **settings):
        if function is None:
            return lambda function: self(function, **settings)
        jitted = self.jit(function, **settings)

        @wraps(jitted)
        def call(*arguments, **options):
            if not is_traced(arguments, options, self._probe()):
                program = jitted.trace(*arguments, **options).jaxpr
                if program not in self._seen:
                    self._seen.add(program)
                    self.findings.lower(jitted, *arguments, **options)
            return jitted(*arguments, **options)

        return call
