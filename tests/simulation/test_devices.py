import os
import subprocess
import sys

import jax
import pytest

import jaxturing as jt

ON_FOUR = """
import re, jax, numpy as np, jaxturing as jt
model, devices = jt.load_model("schnakenberg"), jax.devices()
assert len(devices) == 4
for boundary, method in [(("periodic", "no-flux"), "fd"), ("periodic", "spectral")]:
    grid = jt.Grid((32, 12), (32.0, 12.0), boundary, method)
    split = jt.simulate(model, grid, 5, frames=2, devices=devices)
    whole = jt.simulate(model, grid, 5, frames=2, solver=split.to_dict()["solver"].lower())
    np.testing.assert_allclose(split.final["u"], whole.final["u"], rtol=1e-9)

def final(model):
    return jt.simulate(model, jt.Grid((32, 12)), 5, state=(1, 0.9), frames=2, devices=devices).final

compiled = jax.jit(final).lower(model).compile()
assert compiled(model)["u"].addressable_shards[0].data.shape == (8, 12)
assert "collective-permute" in compiled.as_text()
gathered = re.findall(r"\\[([0-9,]*)\\]\\S* all-gather\\(", compiled.as_text())
assert all(np.prod(list(map(int, shape.split(",")))) < 32 * 12 for shape in gathered), gathered
try:
    jt.simulate(model, jt.Grid((30, 12)), 5, devices=devices)
except jt.InputError as error:
    print(error)
"""


@pytest.mark.slow
def test_a_grid_is_shared_among_devices_that_exchange_only_its_edges():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(
        [sys.executable, "-c", ON_FOUR], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "such as 32" in done.stdout


@pytest.mark.parametrize("devices", [[], "all", 2, jax.devices() * 2])
def test_devices_must_be_jax_devices(devices):
    with pytest.raises(jt.InputError, match=r"jax\.devices\(\)"):
        jt.simulate(jt.load_model("schnakenberg"), jt.Grid(32), 5, devices=devices)
