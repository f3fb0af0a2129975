"""The `lrpinn` command: finds the command, reads its flags, and turns failures into messages.

A command is a module with a docstring (a summary, then an example), `define_flags(flag_values)`
and `run(flag_values, arguments)`, which returns the exit status. It may set `ARGUMENTS` to the
names of the optional positional arguments that it takes. It imports JAX only inside `run`.
"""

import errno
import importlib
import inspect
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from types import ModuleType

from absl import flags

import lrpinn
from lrpinn.cli import process
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.expressions.source import brief, nearest, suggestion

COMMANDS = {
    "problems": "List the built-in problems and the examples, or give you one to start from.",
    "check": "Show a problem as it is understood, or what is wrong with it.",
    "solve": "Solve it now, with no training, and print the outputs with their errors.",
    "phase1": "Train the whole family once.",
    "phase2": "Solve many parameter values from a trained family.",
    "predict": "Write values of the solutions at points or on a grid.",
    "plot": "Draw a run.",
    "fit": "Find the parameters that explain measurements.",
    "uq": "Propagate uncertain parameters to a quantity.",
    "optimize": "Find the best design, or the Pareto front of two objectives.",
    "export": "Write the family as ONNX, or as a serialised JAX function.",
    "explore": "Write one web page on which anyone can explore the family.",
}
_HELP = ("-h", "--help", "-help")
# As a shell reports a program that SIGINT or SIGPIPE ended.
_INTERRUPTED, _BROKEN_PIPE = 130, 141
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status.

    Without `argv` it runs as the program: it reads `sys.argv` and sets up the whole process.
    """
    if argv is None:
        process.set_up()
    with warnings.catch_warnings():
        warnings.simplefilter("default", LrpinnWarning)
        warnings.showwarning = process.show_warning
        try:
            status = _dispatch(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
        except LrpinnError as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:
            _give_up_on_output()
            return _BROKEN_PIPE
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            place = error.filename or "standard output"
            print(f"error: cannot write {place} ({error.strerror}). Make room.", file=sys.stderr)
            _give_up_on_output()
            return 1
    return status


def _give_up_on_output() -> None:
    """Python flushes once more as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["help"]:
        words = [*words[1:], "--help"]
    if not words or words[0] in _HELP:
        print(_overview())
        return 0
    name, *rest = words
    if name == "--version":
        print(f"lrpinn {lrpinn.__version__}")
        return 0
    if name not in COMMANDS:
        if name.startswith("-"):
            raise LrpinnError(f"the command comes before its flags: one of {', '.join(COMMANDS)}.")
        raise LrpinnError(
            f"unknown command {brief(name)}. {suggestion(name, COMMANDS, 'commands')}"
        )
    command = importlib.import_module(f"lrpinn.cli.{name}")
    flag_values = flags.FlagValues()
    command.define_flags(flag_values)
    if any(word in _HELP for word in rest):
        print(_help(name, command, flag_values))
        return 0
    arguments = _parse(name, flag_values, rest)
    if stray := arguments[len(getattr(command, "ARGUMENTS", ())) :]:
        raise LrpinnError(
            f"unexpected argument {brief(stray[0])}. Write flags as --name=value, with quotes "
            f"round a value that has spaces. See 'lrpinn {name} --help'."
        )
    return command.run(flag_values, arguments)


def _parse(name: str, flag_values: flags.FlagValues, words: list[str]) -> list[str]:
    see = f"See 'lrpinn {name} --help'."
    try:
        return flag_values([name, *words])[1:]
    except flags.UnrecognizedFlagError as error:
        match = nearest(error.flagname, flag_values)
        mend = f"Did you mean --{match}?" if match else see
        raise LrpinnError(f"{name} has no flag --{error.flagname}. {mend}") from None
    except flags.Error as error:
        cause = " ".join(str(error).split()).removeprefix("ERROR:: ").rstrip(".")
        raise LrpinnError(f"{cause}. {see}") from None


def _overview() -> str:
    return "\n".join(
        [
            "usage: lrpinn COMMAND [--flag=value ...]",
            "",
            "Solves a whole family of PDEs: train once, then answer hundreds of parameter values.",
            "",
            *(f"  {name:<10}{summary}" for name, summary in COMMANDS.items()),
            "",
            "'lrpinn COMMAND --help' shows a command's flags and an example.",
        ]
    )


def _help(name: str, command: ModuleType, flag_values: flags.FlagValues) -> str:
    # In the order of definition, which puts the important ones first.
    defined = [flag_values[flag] for flag in flag_values]
    usage = [f"[{argument}]" for argument in getattr(command, "ARGUMENTS", ())]
    usage += ["[--flag=value ...]"] if defined else []
    lines = [f"usage: lrpinn {name} {' '.join(usage)}", "", inspect.getdoc(command) or ""]
    lines += ["", "Flags:"] if defined else []
    width = max((len(flag.name) for flag in defined), default=0) + 6
    for flag in defined:
        default = "" if flag.default in (None, "", []) else f" Default: {flag.default}."
        text = flag.help.partition(";\n")[0] + default
        lead = f"  --{flag.name}".ljust(width)
        lines.append(textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * width))
    return "\n".join(lines)
