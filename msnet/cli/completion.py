"""The `msnet completion` command."""

import click


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a script that completes commands and addresses.

    For bash, put this in ~/.bashrc: eval "$(msnet completion bash)"
    """
    from click.shell_completion import get_completion_class

    if script := get_completion_class(shell):
        print(script(context.find_root().command, {}, "msnet", "_MSNET_COMPLETE").source())
    if shell == "bash":  # bash cuts words at colons, and every address has one
        print("COMP_WORDBREAKS=${COMP_WORDBREAKS//:}")
