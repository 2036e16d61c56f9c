"""The commands' options, and their help."""

from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from math import inf
from typing import Any

from msfem.cli.quantities import duration, numbers, pairs, ranges, size, thresholds
from msfem.errors import ProblemError, option_suggestion

_STATUS = """
exit status: 0 converged; 2 bad input; 3 a limit came first; 130 interrupted.
Intervals that are printed always hold."""
_EXAMPLES = {
    "msfem": [
        "upscale rock.png --phases 0=1e-3,255=1",
        "init && msfem check problem.yaml && msfem certify problem.yaml",
    ],
    "certify": [
        "certify problem.yaml --tolerance 1e-3",
        "certify problem.yaml --output results --max-time 5min",
        "certify problem.yaml --store offline --json",
    ],
    "upscale": [
        "upscale rock.png --phases 0=1e-3,255=1",
        "upscale pores.png --phases 0=0,255=1 --direction x --compare",
        "upscale scan.tif --slice k=40 --threshold 128 --phases 0=0.6,1=3",
        "upscale scan.tif --phases 0=0,1=1 --direction z --tolerance 0.05",
        "upscale scan.nrrd --threshold 80,170 --phases 0=0,1=0.1,2=3",
        "upscale model.GRDECL --keyword PERMX --slice k=3",
        "upscale cell.png --phases 0=1,255=20 --boundary periodic",
        "upscale layer.csv --cell-size 20,10 --log 10",
    ],
    "init": ["init", "init --example aquifer", "init cell.yaml --example unit-cell"],
    "check": ["check problem.yaml", "check problem.yaml --output problem.pdf"],
}


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any) -> None:
        from importlib.metadata import version  # slow, so only when it is asked for

        print("msfem", version("msfem"))
        parser.exit()


def parsed(argv: Sequence[str] | None) -> Namespace:
    """Return the arguments, once their numbers are checked to be in range."""
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{_advice(unknown, arguments)}")
    for name in ("tolerance", "jobs", "max-time", "max-memory"):
        value = getattr(arguments, name.replace("-", "_"), None)
        if value is not None and not 0 < value < inf:
            raise ProblemError(
                f"{arguments.file}: --{name}: must be positive and finite, not {value:g}"
            )
    if (steps := getattr(arguments, "max_steps", 0)) < 0:
        raise ProblemError(f"{arguments.file}: --max-steps: must be zero or more, not {steps}")
    return arguments


def _advice(unknown: list[str], arguments: Namespace) -> str:
    """Return the flag that the first unknown one may have meant, or ""."""
    flags = [word[2:].partition("=")[0] for word in unknown if word.startswith("--")]
    known = [name for name in vars(arguments) if name not in ("command", "file")]
    advice = option_suggestion(flags[0].replace("-", "_"), known) if flags else ""
    return "; " + advice.replace("'", "'--", 1).replace("_", "-") if "'" in advice else ""


def _help(name: str, purpose: str, more: str = "") -> dict[str, Any]:
    """Return the keywords that give a parser its description and its examples."""
    examples = "examples:\n" + "".join(f"  msfem {line}\n" for line in _EXAMPLES[name])
    return {
        "description": f"{purpose[0].upper()}{purpose[1:]}.",
        "epilog": examples + more,
        "formatter_class": RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        "msfem", **_help("msfem", "guaranteed intervals for goals of -div(A grad u) = f")
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, more: str = "") -> ArgumentParser:
        return commands.add_parser(name, help=purpose, **_help(name, purpose, more))

    certify = command("certify", "bound every goal of a problem file", _STATUS)
    certify.add_argument("file", metavar="FILE", help="the problem, in YAML")
    _add_solving(certify, "the file's")
    certify.add_argument("--store", metavar="DIR", help="keep the offline work here, and reuse it")
    upscale = command(
        "upscale", "bound the effective conductivity of an image or a volume", _STATUS
    )
    upscale.add_argument(
        "file",
        metavar="FILE",
        help="an array, table, image, stack, Eclipse deck, raster, list or problem file",
    )
    upscale.add_argument("--direction", metavar="x,y,z", help="of the flow (default: all)")
    upscale.add_argument(
        "--boundary",
        default="fixed",
        metavar="fixed|periodic|linear",
        help="the last two give the whole tensor (default: fixed)",
    )
    upscale.add_argument(
        "--compare", action="store_true", help="also give the value of the usual two-point scheme"
    )
    _add_solving(upscale, "0.01")
    _add_grid(upscale)
    init = command("init", "write a commented problem file that runs as it is")
    init.add_argument(
        "file", metavar="FILE", nargs="?", default="problem.yaml", help="(default: %(default)s)"
    )
    init.add_argument(
        "--example",
        metavar="NAME",
        default="well",
        help="well (default), aquifer, five-spot, heat or unit-cell",
    )
    check = command("check", "validate a problem file, and draw it")
    check.add_argument("file", metavar="FILE", help="the problem, in YAML")
    check.add_argument("--output", metavar="FIGURE", help="(default: NAME-check.png, here)")
    return parser


def _add_solving(command: ArgumentParser, tolerance: str) -> None:
    """Add the options that `certify` and `upscale` share. `tolerance` words that one's default."""
    add = command.add_argument
    add("--tolerance", type=float, metavar="T", help=f"relative half-width (default: {tolerance})")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--output", metavar="DIR", help="write a figure, the history, the result and the fields")
    add = command.add_argument_group("limits").add_argument
    add("--max-steps", type=int, default=100, metavar="N", help="refinements (default: 100)")
    add("--jobs", type=int, metavar="N", help="cores (default: all)")
    add("--max-time", type=duration, metavar="TIME", help="in seconds, or as 5min or 2h")
    add(
        "--max-memory",
        type=size,
        metavar="SIZE",
        help="in GB, or as 500MB (default: all that is free)",
    )


def _add_grid(command: ArgumentParser) -> None:
    """Add the options that say how a grid file is read."""
    add = command.add_argument_group("reading the file").add_argument
    add(
        "--cell-size",
        type=numbers,
        nargs="+",
        metavar="DX,DY[,DZ]",
        help="(default: the file's, or square)",
    )
    add(
        "--phases",
        type=pairs,
        nargs="+",
        metavar="LABEL=VALUE",
        help="of each label, or colour as 0xff0000",
    )
    add(
        "--threshold",
        type=thresholds,
        metavar="GREY[,GREY]",
        help="label 0 below the first, 1 from it up to the next, and so on",
    )
    add("--slice", type=pairs, nargs=1, metavar="k=N", help="of 3D data: i, j or k, counted from 1")
    add("--crop", type=ranges, metavar="i=A:B,k=C:D", help="of 3D data: a part, counted from 1")
    add("--dtype", metavar="TYPE", help="of raw numbers, such as float32")
    add("--keyword", metavar="NAME", help="the array to read, if the file has several")
    add(
        "--dimensions", type=numbers, nargs="+", metavar="NX,NY,NZ", help="if the file does not say"
    )
    add("--origin", metavar="lower|upper", help="where the first row lies (default: by format)")
    add("--log", metavar="10|e", help="the file holds logarithms to this base")
    add("--replace", type=float, metavar="VALUE", help="for zero, negative and missing cells")
