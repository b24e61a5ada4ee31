"""Fill the marked tables of README.md and docs/ from the results under eval/results/.

    python eval/update_docs.py            rewrite the tables
    python eval/update_docs.py --check    change nothing, and fail if a table is out of date

A table lies between two comments, each on a line of its own:

    <!-- results: FOLDER gains|thresholds|ber|summary [experiments=a,b] [receivers=c,d] -->
    <!-- /results -->

`<!-- results: bench.json PART,PART -->` gives parts of the benchmark instead.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path

from sblnet.bench.record import load_benchmark
from sblnet.bench.tables import markdown
from sblnet.core.files import atomic
from sblnet.core.names import check_name
from sblnet.evaluation.stored import load_results
from sblnet.evaluation.tables import ber_table, gain_table, summary_table, threshold_table

TABLES = {"gains": gain_table, "thresholds": threshold_table, "ber": ber_table}
OPENING = "^<!-- results: (.*) -->$"
BLOCK = re.compile(rf"({OPENING})\n(?:(?!<!-- results: ).*\n)*?(<!-- /results -->)", re.MULTILINE)


def render(root: Path, request: str) -> str:
    """The Markdown table that a marker asks for."""
    folder, kind, *rest = request.split()
    if folder.endswith(".json"):
        benchmark = load_benchmark(root / "eval" / "results" / folder)
        for part in kind.split(","):
            check_name("part", part, benchmark.parts)
        return markdown(benchmark, kind.split(","))
    check_name("table", kind, [*TABLES, "summary"])
    filters = {key: names.split(",") for key, _, names in (word.partition("=") for word in rest)}
    for key in filters:
        check_name("filter", key, ["experiments", "receivers"])
    results = load_results(root / "eval" / "results" / folder)
    if not results.complete:
        raise ValueError(f"the sweep in {results.folder} is unfinished")
    chosen = filters.get("experiments", list(results))
    for name in chosen:
        check_name("experiment", name, results)
    results = replace(results, experiments={name: results[name] for name in chosen})
    receivers = filters.get("receivers")
    for label in receivers or ():
        check_name("receiver", label, {known for one in results.values() for known in one.curves})
    if kind == "summary" and len(chosen) > 1:
        raise ValueError(f"a summary is of one experiment: add experiments={chosen[0]}")
    if kind == "summary":
        return summary_table(results[chosen[0]], receivers).markdown()
    return TABLES[kind](results, receivers).markdown()


def update(root: Path, *, check: bool = False) -> list[Path]:
    """The pages with a table that was out of date; they are rewritten unless `check`."""
    stale = []
    for page in (root / "README.md", *sorted(root.glob("docs/*.md"))):
        old = page.read_text(encoding="utf-8")
        new, count = BLOCK.subn(lambda m: f"{m[1]}\n{render(root, m[2])}\n{m[3]}", old)
        if count != len(re.findall(OPENING, old, re.MULTILINE)):
            raise ValueError(f"{page} has a table with no closing <!-- /results -->")
        if new != old:
            stale.append(page)
            if not check:
                with atomic(page) as scratch:
                    scratch.write_text(new, encoding="utf-8")
    return stale


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--check", action="store_true", help="only report what is out of date")
    check = parser.parse_args().check
    try:
        pages = update(Path(__file__).resolve().parents[1], check=check)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    for page in pages:
        print(f"{'out of date' if check else 'updated'}: {page}")
    sys.exit(check and bool(pages))
