"""What every package needs: errors, the console, safe files, streams, options and the program runner.

Every entry point starts in `entry_point.run_program`, and declares its flags with `options.option`. What `jobs` uses of
this package needs only the standard library.
"""

__all__: list[str] = []
