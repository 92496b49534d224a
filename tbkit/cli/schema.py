"""`tbkit schema`: the study file's JSON Schema, for an editor."""

import typer


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema() -> None:
    """Print the JSON Schema of the study file, with which an editor completes and checks it."""
    from tbkit.study.schema import schema_text

    typer.echo(schema_text(), nl=False)
