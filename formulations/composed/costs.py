"""A cycle's costs and revenues, written as formulas of its stocks."""

from collections.abc import Callable

from lotwise.errors import InputError

from .vocabulary import STOCKED, Context, Vocabulary, product, total, written

SLIGHT = 1e-7  # a discount rate below this is as good as 0 over a credit period


def cost_terms(cycle: Vocabulary) -> tuple[dict[str, str], dict[str, str]]:
    """The costs and the revenues of one cycle."""

    def flow(key: str, amount: Callable[[str], str]) -> str:
        """A cost of so much for each unit of an amount, in the phases that have the amount."""
        if key not in cycle.nodes:
            return "0"
        return cycle.over(
            lambda kind: "0" if amount(kind) == "0" else product(cycle.key(key, cycle.within[kind]), amount(kind))
        )

    def lost(kind: str) -> str:
        share = cycle.key("system.backlog", cycle.within[kind], "1") if kind == "shortage" else "1"
        return "0" if share == "1" else product(f"(1 - {share})", cycle.value("demand", kind))

    costs = {
        "setup": _once_a_lot(cycle, "costs.setup"),
        "holding": flow("costs.holding", lambda kind: "I" if kind in STOCKED else "0"),
        "deterioration": flow("costs.deterioration", cycle.spoiling),
        "shortage": flow("costs.shortage", lambda kind: cycle.backlog.get(kind, "0")),
        "lost_sale": flow("costs.lost_sale", lost),
        "unit": flow("costs.unit", lambda kind: cycle.value("production", kind))
        if cycle.given.produces
        else _bought(cycle),
        "running": total(flow("costs.running", lambda kind: "1"), _idle(cycle)),
    }
    charged, earned = _interest(cycle)
    costs["interest_charged"] = charged
    revenues = {"revenue": flow("costs.price", cycle.served)} if "costs.price" in cycle.nodes else {}
    if earned != "0":
        (revenues or costs)["interest_earned"] = earned if revenues else f"-({earned})"
    for key in (key for key in cycle.nodes if key.startswith("costs.other.")):
        name = key.removeprefix("costs.other.")
        if name in (*costs, "revenue", "interest_earned"):
            raise InputError(f"{key}: there is a cost of this name already. Choose another name.")
        costs[name] = _once_a_lot(cycle, key)
    return costs, revenues


def _once_a_lot(cycle: Vocabulary, key: str) -> str:
    """What is paid when a replenishment starts."""
    given = cycle.given

    def paid(time: str) -> str:
        return product(cycle.key(key, cycle.at(time)), cycle.discount(time))

    if given.produces and given.pattern == "last":  # a run starts in the cycle before the one that it stocks
        if not cycle.horizon:
            return paid(cycle.end("shortage"))
        if key == "costs.setup":
            following = product(paid(cycle.end("shortage")), f"(1 - {cycle.role('closes')})")
            return total(product(paid(cycle.start), cycle.role("opens")), following)
        return paid(_run_start(cycle))
    if key == "costs.setup" and cycle.chained and given.may_pause:
        return f"where(lot_size > 0, {paid(cycle.arrival)}, 0)"
    return paid(cycle.arrival)


def _bought(cycle: Vocabulary) -> str:
    """With instant delivery: the stock, and the units that fill the backlog."""
    if "costs.unit" not in cycle.nodes:
        return "0"
    stock = total(f"I({cycle.born})", f"-{cycle.key('system.ending_stock', cycle.steady)}")
    price = cycle.key("costs.unit", cycle.at(cycle.arrival))
    paid = product(price, f"({stock})" if " " in stock else stock, cycle.discount(cycle.arrival))
    if cycle.given.pattern == "none":
        return paid
    filling = cycle.end("shortage")
    later = cycle.key("costs.unit", cycle.at(filling)) if cycle.horizon else price
    return total(paid, product(later, cycle.waited(), cycle.discount(filling)))


def _idle(cycle: Vocabulary) -> str:
    """The running cost before a horizon's first cycle, if that may start late."""
    if not (cycle.horizon and cycle.given.may_pause and "costs.running" in cycle.nodes):
        return "0"
    idle = Context("while_idle", dict.fromkeys(("I", "age", "wait", "demand", "production"), lambda: "0"))
    rate = product(cycle.key("costs.running", idle), cycle.discount("t"))
    return f"integral({rate}, 0, {cycle.start}*{cycle.role('opens')})"


def _run_start(cycle: Vocabulary) -> str:
    """When the replenishment starts that brings this cycle's stock."""
    if not (cycle.given.produces and cycle.given.pattern == "last"):
        return cycle.arrival
    if cycle.chained:
        return cycle.role("run_start")
    earlier = f"({cycle.end('clearing')} - {cycle.end('shortage')})"
    text = total(cycle.start, f"-{product(earlier, '(1 - ' + cycle.role('opens') + ')' if cycle.horizon else '1')}")
    return cycle.define("run_start", written("run_start", text))


def _interest(cycle: Vocabulary) -> tuple[str, str]:
    """Under trade credit: what is charged on stock after the supplier is paid, and what sales earn until then."""
    if "credit.period" not in cycle.nodes:
        return "0", "0"
    period, given = cycle.key("credit.period", cycle.steady), cycle.given

    def due_after(start: str) -> str:
        return cycle.define("due", written("credit.period", total(start, period)), "next")

    def accrued(since: str, until: str, length: str) -> str:
        """The present value of a flow of 1. The first form cancels at a rate near 0, where the second is exact."""
        if "costs.discount_rate" not in cycle.nodes:
            return length
        rate = cycle.key("costs.discount_rate", cycle.steady)
        whole = f"({cycle.discount(since)} - {cycle.discount(until)})/{rate}"
        return f"where(abs({rate}) > {SLIGHT}, {whole}, {length}*{cycle.discount(f'({since} + {until})/2')})"

    due, charged, earned = due_after(_run_start(cycle)), "0", "0"
    if "credit.charged" in cycle.nodes:
        rate = cycle.key("credit.charged", cycle.within["depletion"])
        charged = f"integral({product(rate, 'I', cycle.discount('t'))}, {due}, {cycle.end('depletion')})"
    if "credit.earned" in cycle.nodes:
        # A backlog that follows the stock is filled by the next replenishment.
        # Under "both", that is the run with which this cycle opens, and whose other costs it bears.
        filling = "" if given.pattern == "none" else cycle.start if given.pattern == "both" else cycle.end("shortage")
        needed = "costs.discount_rate" in cycle.nodes or (given.produces and given.pattern == "last")
        following = due_after(filling) if filling and needed else ""

        def earning(kind: str) -> str:
            until = following if kind == "clearing" and given.pattern == "last" else due
            time = accrued("t", until, f"({until} - t)")
            return "0" if kind == "shortage" else product(cycle.served(kind), f"where(t < {until}, {time}, 0)")

        waited = product(cycle.waited(), accrued(filling, following, period)) if filling else "0"
        earned = product(cycle.key("credit.earned", cycle.steady), f"({total(cycle.over(earning, False), waited)})")
    return charged, earned
