"""A champion's check on a new period, as a tracked run."""

from dataclasses import replace

from bareme.contract import Findings, InputError
from bareme.data.source import fingerprint, load_book
from bareme.followup.recall import plan_like
from bareme.frames.errors import quietly
from bareme.monitoring.alerts import Alerts, monitor
from bareme.monitoring.drift import PROFILE, Mix
from bareme.study.composition import Request
from bareme.tracking.provenance import describe_run
from bareme.tracking.registry import Registry, Version

OUTCOMES = ("claims", "amount", "target", "premium")
OF_CLAIMS = ("occurred", "reported", "injury", "status", "fictitious", "peril", "covers", "accident", "only_perils")


def record_monitoring(
    registry: Registry, version: Version, request: Request, alerts: Alerts, drift_only: bool
) -> tuple[str, Findings]:
    """The run's id, and its findings."""
    model = registry.load(version)
    result = registry.result(version.run_id)
    if model.job.refits:
        raise InputError(f"A {model.role} model is made again for each period, so it is not monitored. Run its study.")
    if drift_only:
        words = (*OUTCOMES, *OF_CLAIMS, "id", "protected", "date", "partner", "product")
        unnamed = [f"data.{word}=null" for word in words]
        request = replace(request, overrides=[*unnamed, *request.overrides])
    plan = plan_like(registry, version, request)
    book = load_book(plan.source).named(cap=model.cap)
    mixes = [Mix(**each) for each in registry.store.run(version.run_id).read(PROFILE)]
    with quietly():
        findings = monitor(model, result, mixes, book, alerts)
    with registry.store.create_run(result.book, f"monitoring of {version}", "monitor", role=model.role) as run:
        describe_run(run, plan.config, fingerprint(book))
        run.record({"champion": {model.role: str(version)}, "alerts": vars(alerts)})
        run.attach(findings)
    return run.id, findings
