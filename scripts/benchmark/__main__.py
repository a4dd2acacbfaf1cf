"""Peregrine's benchmarks. docs/performance.md describes each."""
import argparse
import gc
import tempfile
from pathlib import Path

from . import (announce, compare, evpn, exchange, flowspec, kernel, loads, policy, sessions, table, upgrade, vpn,
               withdrawal)

# These play a table that is made here, and the others leave that to the load generator.
WITH_TABLE = {"compare": compare.run, "policy": policy.run, "kernel": kernel.run, "exchange": exchange.run,
              "sessions": sessions.run, "announce": announce.run}
WITH_GENERATOR = dict.fromkeys(loads.LOADS, loads.run) | {"withdrawal": withdrawal.run, "vpn": vpn.run,
                                                          "evpn": evpn.run, "upgrade": upgrade.run}
USUAL_PREFIXES = {"exchange": 400_000, "route-server": 200_000, "announce": 100_000, "flowspec": 10_000,
                  "evpn": 200_000}


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("scenario", nargs="?", default="compare", choices=[*WITH_TABLE, *WITH_GENERATOR, "flowspec"])
    parser.add_argument("--prefixes", type=int, help="by default a million, 400,000 for exchange, 200,000 for "
                        "route-server and evpn, 100,000 for announce and 10,000 rules for flowspec; up to two "
                        "million, or twelve with the load generator")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of prefixes")
    parser.add_argument("--runs", type=int, default=1, help="report the median of this many")
    parser.add_argument("--seed", type=int, default=1)

    group = parser.add_argument_group("for compare and exchange, and with the load generator")
    group.add_argument("--only", nargs="+", metavar="DAEMON", help="the other daemons to run, such as bird frr, or "
                       "none; by default all for compare, none for withdrawal, bird frr gobgp for vpn, frr "
                       "gobgp for evpn, and otherwise bird")
    group.add_argument("--baseline", type=lambda text: Path(text).resolve(), metavar="FILE",
                       help="another peregrined to compare with")

    group = parser.add_argument_group("for compare")
    group.add_argument("--table", type=Path, metavar="FILE", help="an MRT dump instead of the made-up table")
    group.add_argument("--feeds", type=int, default=1)
    group.add_argument("--listeners", type=int, default=1)
    group.add_argument("--chart", type=Path, metavar="FILE", help="draw the figures as SVG")

    group = parser.add_argument_group(f"for exchange, and with the load generator: {', '.join(WITH_GENERATOR)}")
    group.add_argument("--peers", type=int, help="how many listeners, customers, clients or update groups")
    group.add_argument("--packing", type=float, default=0.85,
                       help="the usual 0.85 gives about five prefixes to an UPDATE, and 0 gives one")
    group.add_argument("--timeout", type=int, metavar="SECONDS",
                       help="for a load or a change; 300, or 1,800 for vpn and evpn")

    policies = parser.add_argument_group("for provider").add_mutually_exclusive_group()
    policies.add_argument("--variables", action="store_true", help="Peregrine has one policy, with variables")
    policies.add_argument("--distinct", action="store_true", help="each policy also has a condition of its own")

    group = parser.add_argument_group("for exchange")
    group.add_argument("--full-fanout", action="store_true", help="every route goes to every member, and ten members "
                       "are checked; BIRD then needs a long --timeout")

    group = parser.add_argument_group("for withdrawal")
    group.add_argument("--case", nargs="+", choices=withdrawal.CASES, help="by default all")
    group.add_argument("--share", type=float, default=0.001, help="of the table that each policy accepts; 0.001")
    group.add_argument("--changes", type=int, default=3, help="how often each is made and undone; 3")
    group.add_argument("--longest", type=float, default=10, metavar="SECONDS",
                       help="after which the next change is made, though this one is unfinished; 10")
    group.add_argument("--interval", type=float, default=50, metavar="MS", help="between withdrawals; 50")

    group = parser.add_argument_group("for upgrade, where --peers is the number of further sessions")
    group.add_argument("--part", nargs="+", choices=upgrade.PARTS, help="by default all; churn has a tenth of the "
                       "prefixes")
    group.add_argument("--rounds", type=int, help="how many upgrades in each part; 5, or 100 for churn")
    return parser


def parse_options() -> argparse.Namespace:
    parser = make_parser()
    options = parser.parse_args()
    options.prefixes = int((options.prefixes or USUAL_PREFIXES.get(options.scenario, 1_000_000)) * options.scale)
    if options.timeout is None:
        options.timeout = 1800 if options.scenario in ("vpn", "evpn") else 300
    if options.baseline and options.scenario not in ("compare", "exchange", *WITH_GENERATOR):
        parser.error(f"{options.scenario} takes no --baseline")
    if options.scenario == "upgrade" and (options.baseline or options.only):
        parser.error("upgrade takes neither --baseline nor --only")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds is at least 1")
    if options.baseline and not options.baseline.is_file():
        parser.error(f"there is no {options.baseline}")
    if options.table and options.scenario not in WITH_TABLE:
        parser.error(f"{options.scenario} takes no --table")
    if (options.variables or options.distinct) and options.scenario != "provider":
        parser.error("--variables and --distinct are for provider")
    if options.full_fanout and options.scenario != "exchange":
        parser.error("--full-fanout is for exchange")
    if options.peers is not None and not 2 <= options.peers <= 10_000:
        parser.error("--peers is from 2 to 10,000")
    if not 0 < options.share <= 1:
        parser.error("--share is above 0, and at most 1")
    if min(options.prefixes, options.runs, options.changes, options.interval, options.timeout) < 1:
        parser.error("the prefixes, --runs, --changes, --interval and --timeout are at least 1")
    return options


def main() -> None:
    options = parse_options()
    with tempfile.TemporaryDirectory(prefix="peregrine-bench-") as folder:
        if options.scenario in WITH_GENERATOR:
            WITH_GENERATOR[options.scenario](Path(folder), options)
            return
        if options.scenario == "flowspec":
            flowspec.run(Path(folder), options)
            return
        routes = table.read_dump(options.table) if options.table else table.generate(options.prefixes, options.seed)
        print(f"{len(routes.prefixes):,} prefixes in {len(routes.groups):,} UPDATEs, {len(routes.vrps):,} VRPs")
        gc.disable()  # a collection would walk the whole table, and be timed too
        WITH_TABLE[options.scenario](Path(folder), routes, options)


main()
