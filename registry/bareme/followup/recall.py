"""The configuration that a registered model was studied under, for commands that go back to its book."""

from dataclasses import replace

import yaml

from bareme.study.composition import Request
from bareme.study.plan import Plan
from bareme.tracking.registry import Registry, Version
from bareme.tracking.runs import CONFIG


def plan_like(registry: Registry, version: Version, request: Request) -> Plan:
    """The request, over the `data` options of the version's study. Another policy file needs its own claims file."""
    studied = yaml.safe_load(registry.store.run(version.run_id).read(CONFIG))["data"]
    if request.jobs()[0].config["data"]["path"] is not None:
        studied |= {"claims_path": None} | request.beneath.get("data", {})
    return Plan.of(replace(request, beneath={"data": studied}).jobs()[0].config)
