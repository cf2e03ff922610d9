"""Item files as planners keep them: their own headings, percentages, currencies and totals."""

import io
import math
import re
import shlex
import warnings

import openpyxl
import pandas as pd
import pytest
from support import shared

import lotwise
from lotwise.files.table import Table
from lotwise.formulations import Parameter
from lotwise.studies.parameter_rows import Reading, read_parameter_rows

LOT = math.sqrt(2 * 1200 * 50 / 2)  # of every item below whose demand is 1200, setup 50 and holding 2


def solved(outcome):
    return pd.read_csv(io.StringIO(outcome.stdout))


def advised(outcome):
    (command,) = re.findall(r"^  lotwise (.*)", outcome.stderr, re.MULTILINE)
    return shlex.split(command)


def quietly(table, **arguments):
    with warnings.catch_warnings(action="error", category=lotwise.InputWarning):
        return shared("eoq").batch(table, **arguments)


@pytest.mark.parametrize(
    "text",
    [
        "SKU,Annual_Demand,Ordering_Cost,Holding_Cost\nA,1200,50,2",
        "Product,AnnualUsage,SetupCost,StorageCostPerUnitPerYear,Order Qty,Annual Ordering Cost\nA,1200,50,2,40,300",
        "Item,Annual Demand (units),Order Cost ($),Carrying %,Unit Price,Lead Time\nA,1200,$50,20%,10,3",
        "item,demand,setup,Holding %,Price,Unit\nA,1200,50,20,10,kg",
        "id,Demand_SD,monthly_demand,cost_per_order,holding_cost_rate,selling_price,unit_cost\n1,3,100,50,0.2,15,10",
        "Buyer's item;Demand;Ordering cost (S);Holding cost (H);Cost\nA;1200;50,00 EUR;2,00;7",
    ],
    ids=range(6),
)
def test_the_command_in_a_refusal_gives_the_right_lots(text, cli, write):
    refusal = cli("batch", "eoq", write("my items.csv", text), code=2)
    assert solved(cli(*advised(refusal)))["lot_size"].item() == pytest.approx(LOT)


def test_a_refusal_lists_every_doubt_and_keeps_the_other_options(cli, write):
    write("items.csv", "Annual_Demand,Ordering_Cost,Holding_Cost,K,Price\n1200,50,2,3,4")
    options = ["--out", "a b.csv", "--keep", "K", "--jobs", "2", "--set", "setup=1", "--resume"]
    refusal = cli("batch", "eoq", "items.csv", "--column", "demand=Annual_Demand", *options, code=2)
    assert all(f"'{heading}'" in refusal.stderr for heading in ("Ordering_Cost", "Holding_Cost", "Price"))
    assert {*options, "demand=Annual_Demand"} < set(advised(refusal))
    cli(*advised(refusal))
    assert pd.read_csv("a b.csv")["lot_size"].item() == pytest.approx(LOT)


def test_a_refusal_in_python_shows_the_arguments():
    items = pd.DataFrame({"Annual_Demand": [1200], "Ordering_Cost": [50], "Holding_Cost": [2]})
    columns = {"demand": "Annual_Demand", "setup": "Ordering_Cost", "holding": "Holding_Cost"}
    with pytest.raises(lotwise.InputError, match=re.escape(f"columns={columns}")):
        quietly(items)
    assert quietly(items, columns=columns)["lot_size"].item() == pytest.approx(LOT)


@pytest.mark.parametrize("heading", ["Cost", "Setup cost", "Holding %"])
def test_nothing_is_a_near_miss_of_a_parameter_that_is_there(heading):
    items = pd.DataFrame({heading: [7], "demand": [1200], "setup": [50], "holding": [2]})
    with warnings.catch_warnings(action="ignore", category=lotwise.InputWarning):
        table = shared("eoq").batch(items)
    assert (table[heading].item(), table["lot_size"].item()) == (7, pytest.approx(LOT))


def test_unused_numbers_are_named_with_the_parameters_left_over(cli, write):
    path = write("items.csv", "SKU,name,Qty,Ordering_Cost,holding\n17,nut,1200,50,2")
    both = r"'Qty', 'Ordering_Cost' are not used, .* system.demand = 1300, costs.setup = 8\."
    assert re.search(f"Note: The numbers in {both}", cli("batch", "eoq", path).stderr)
    with pytest.warns(lotwise.InputWarning, match=both):
        assert re.search(both, " ".join(shared("eoq").batch(path).attrs["notes"]))
    quietly(path, keep=["Qty", "Ordering_Cost"])
    quietly(path, columns={"demand": "Qty", "setup": "ordering cost"})
    quietly(path, columns={"demand": "1*[Qty]"}, keep=["Ordering_Cost"])


def test_a_formula_is_worked_out_row_by_row(cli, write):
    rows = "A,1200,20%,10\nB,1200,10%,80\nC,1200,,10\nD,1200,20%,dear\nE,1200,20%,0"
    path = write("items.csv", f"Our range\n\nitem,Menge,Carrying %,Price [EUR]\n{rows}")
    columns = ["demand=Menge", "holding=[Carrying %] * [Price [EUR]]", "setup=max(50, 500/[price [eur]])"]
    table = solved(cli("batch", "eoq", path, *(f"--column={column}" for column in columns), code=1))
    assert table["lot_size"][:2].tolist() == pytest.approx([LOT, LOT / 2])
    assert (table["costs.holding"][:2].tolist(), table["Carrying %"][0]) == ([2, 8], "20%")
    assert table["status"][2:].tolist() == ["invalid"] * 3
    for message, words in zip(table["message"][2:], ["'Carrying %' (for costs.holding) is empty", "'dear'", "inf"]):
        assert words in message


def test_a_column_may_give_two_parameters_and_be_read_again():
    items = pd.DataFrame({"demand": [1200], "x": [3]}, index=["a"])
    columns = {"setup": "x", "holding": "x"}
    first = quietly(items, columns=columns)
    assert first["lot_size"]["a"] == pytest.approx(math.sqrt(2400))
    with pytest.warns(lotwise.InputWarning, match="'costs.holding' is only passed through"):
        again = shared("eoq").batch(first, columns=columns | {"holding": "4*[x]"})
    assert (again["input_costs.holding"]["a"], again["costs.holding"]["a"]) == (3, 12)


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("holding=Prize", "Did you mean 'Price'"),
        ("holding=0.2*[Prize]", "Did you mean 'Price'"),
        ("holding=[Rate]*Price", "'Price' stands outside square brackets"),
        ("holding=[Rate] [Price]", "cannot read the formula '[Rate] [Price]'"),
        ("holding=open([Price])", "unknown function 'open'"),
        ("holding=x", "2 columns are headed 'x'"),
        ("holdng=Price", "unknown parameter 'holdng'"),
        ("holding", "--column holding: write it as"),
    ],
)
def test_a_bad_column_option_names_the_cause(column, words, cli, write):
    path = write("items.csv", "demand,Rate,Price,x,x\n1,2,3,4,5")
    assert words in cli("batch", "eoq", path, "--column", column, code=2).stderr


@pytest.mark.parametrize(
    ("heading", "cell", "columns"),
    [("Holding %", "20%", {}), ("holding", "20 %", {}), ("Holding %", 0.2, {}), ("h", "20%", {"holding": "[h]"})],
)
def test_a_percentage_is_not_money(heading, cell, columns):
    items = pd.DataFrame({"demand": [1200], "setup": [50], heading: [cell], "Unit Price": [10]})
    formula = f"[{heading}]*[Unit Price]"
    with pytest.raises(lotwise.InputError, match=f"is a percentage.*{re.escape(formula)}"):
        quietly(items, columns=columns)
    assert quietly(items, columns={"holding": formula})["lot_size"].item() == pytest.approx(LOT)


def test_a_workbooks_percent_format_counts_as_a_percent_sign(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["demand", "holding"])
    book.active.append([1200, 0.2])
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "items.xlsx")
    with pytest.raises(lotwise.InputError, match="'holding' is a percentage.*No column looks like a price"):
        quietly(tmp_path / "items.xlsx")


def test_twenty_under_a_percent_heading_is_not_taken_for_twenty_in_silence():
    problem = shared("weibull-decay")
    assert problem.batch(pd.DataFrame({"alpha %": ["20%"]}))["alpha %"].item() == 0.2
    with pytest.raises(lotwise.InputError, match=re.escape("[alpha %]/100")):
        problem.batch(pd.DataFrame({"alpha %": [20]}))
    with pytest.warns(lotwise.InputWarning, match=re.escape("write [i %]/100")):
        shared("eoq").batch(pd.DataFrame({"i %": [20]}), columns={"holding": "10*[i %]"})


AMOUNTS = {
    **dict.fromkeys(["40 EUR", "EUR 40", "40EUR", "R$ 40", "US$40", "40 zł", "kr. 40", "Rs.40", "₩40", "40,- €"], 40),
    "CHF 1'200.50": 1200.5,
    "1.200,50 €": 1200.5,
    "$.40": 0.4,
    "-$40": -40,
    "R 40": 40,
    **dict.fromkeys(["40 kg", "40k", "40 PCS", "40 ft", "K$40", "40 M€", "40¢", "EUR", "40 EUR 50", "€40 USD"], None),
}


@pytest.mark.parametrize(("cell", "amount"), AMOUNTS.items())
def test_currencies_are_read_and_other_words_are_not_dropped(cell, amount):
    rows = read_parameter_rows(Table(["cost"], [[cell]]), [Parameter("cost", "", "")], {})
    assert (None if rows.faults else rows.values(0)["cost"]) == amount


def test_mixed_currencies_are_pointed_out():
    assert quietly(pd.DataFrame({"demand": [1200], "setup": ["50 EUR"], "holding": ["€2"]}))["setup"].item() == 50
    with pytest.warns(lotwise.InputWarning, match="in EUR, USD, and none was converted"):
        shared("eoq").batch(pd.DataFrame({"setup": ["50 EUR"], "holding": ["2 USD"]}))


@pytest.mark.parametrize(
    ("more", "skipped"),
    [
        ("Total,1700,,", [2]),
        ("GRAND TOTAL:,9,9,9", [2]),
        (",Summe,,", [2]),
        (",1700,70,2.5", [2]),
        ("Nuts total,1700,70,\nC,10,5,1\nBolts total,10,5,\nTotal of all,1710,75,7", [2, 4, 5]),
        ("Total Care,300,20,3\n,400,20,3", []),
        ("C,1700,70,5", []),
    ],
)
def test_a_row_of_totals_is_left_unsolved(more, skipped, cli, write):
    outcome = cli("batch", "eoq", write("items.csv", f"item,demand,setup,holding\nA,1200,50,2\nB,500,20,3\n{more}"))
    table = solved(outcome)
    assert table.index[table["status"] == "skipped"].tolist() == table.index[table["lot_size"].isna()].tolist()
    assert table.index[table["status"] == "skipped"].tolist() == skipped
    assert ("totals are not solved" in outcome.stderr) == bool(skipped)


def test_totals_stay_unsolved_at_every_point_of_a_grid():
    with pytest.warns(lotwise.InputWarning, match="row 2"):
        table = shared("eoq").batch(pd.DataFrame({"item": ["A", "Total"], "demand": 1200}), grid={"setup": [1, 2]})
    assert table["status"].tolist() == ["local_optimum"] * 2 + ["skipped"] * 2


def test_rows_are_read_from_declarations_alone():
    parameters = [Parameter("D", "", ""), Parameter("h", "", "", "EUR/kg/year"), Parameter("K", "", "")]
    table = Table(["item", "D", "i", "c", "K"], [["a", "5", "20%", "10 EUR", ""], ["b", "", "10%", 5, 1]])
    rows = read_parameter_rows(table, parameters, {"K": 9.0}, Reading(columns={"h": "[i]*[c]"}))
    assert (rows.values(0), rows.faults) == ({"D": 5, "h": 2, "K": 9}, {1: "D is empty."})
    assert table.rows[0] == ["a", "5", "20%", "10 EUR", ""]
    with pytest.raises(lotwise.InputError, match="'i' is a percentage"):
        read_parameter_rows(table, parameters, {}, Reading(columns={"h": "i"}))
