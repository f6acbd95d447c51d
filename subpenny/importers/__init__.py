"""Other people's formats, as commands. Each importer is a `source.Source`."""
