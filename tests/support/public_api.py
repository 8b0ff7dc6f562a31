"""Describes commands and signatures as plain JSON values, in the form that `fixtures/public-api.json` records."""

import inspect

import click

from rsc_spark import cli


def describe_parameters(function):
    """List the parameters in order, as `name` or `name=default`. `**options` is left out."""
    described = {"positional": [], "keyword_only": []}
    for parameter in inspect.signature(function).parameters.values():
        text = parameter.name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")
        if parameter.kind == parameter.KEYWORD_ONLY:
            described["keyword_only"].append(text)
        elif parameter.kind == parameter.POSITIONAL_OR_KEYWORD and parameter.name != "self":
            described["positional"].append(text)
    return described


def command_group():
    (group,) = {value for value in vars(cli).values() if isinstance(value, click.Group)}
    return group


def describe_command(command):
    """List a command's arguments in order, and say what each spelling of each flag takes."""
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    flags = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    required = ["1" for argument in arguments if argument.required]
    required += [word for flag in flags if flag.required for word in (flag.opts[0], "1")]
    # The parser gives the defaults, because click's versions store them in different ways.
    defaults = command.make_context(command.name, required).params
    return {
        "arguments": [
            ("required" if argument.required else "optional") + (", repeatable" if argument.nargs == -1 else "")
            for argument in arguments
        ],
        "flags": {
            spelling: _describe_flag(flag, spelling, None if flag.required else defaults[flag.name])
            for flag in flags
            for spelling in [*flag.opts, *flag.secondary_opts]
        },
    }


def _describe_flag(flag, spelling, default):
    words = ["switch" if flag.is_flag else "value"]
    if spelling != (long_name := max(flag.opts, key=len)):
        words.append(f"{'opposite of' if spelling in flag.secondary_opts else 'short for'} {long_name}")
    if flag.required:
        words.append("required")
    if flag.multiple:
        words.append("repeatable")
    if default is not False and default not in (None, ()):
        words.append(f"default {default}")
    return ", ".join(words)
