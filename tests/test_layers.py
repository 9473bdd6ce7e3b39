import re
from pathlib import Path

import pytest

import fastmucogarch

LAYERS = ["_runtime", "_model", "_statistics", "_estimation", "_studies", "_cli"]
ALLOWED = {layer: set(LAYERS[:rank]) for rank, layer in enumerate(LAYERS)}
ALLOWED |= {"_reading": {"_runtime"}, "_plotting": {"_runtime"}}
ALLOWED["_studies"] |= {"_plotting"}
ALLOWED["_cli"] |= {"_plotting", "_reading"}


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way(layer):
    source = "\n".join(
        p.read_text("utf-8") for p in (Path(fastmucogarch.__file__).parent / layer).glob("*.py")
    )
    eager, lazy = (
        set(re.findall(rf"^{indent}from \.\.(_\w+)\.", source, re.M)) for indent in ("", " +")
    )
    assert source
    assert eager <= ALLOWED[layer]
    assert lazy <= ALLOWED[layer] | {"_plotting"}
