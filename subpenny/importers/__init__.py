"""Other people's formats, as commands. Each importer has `commands()`, and after it has run, `notes`."""
